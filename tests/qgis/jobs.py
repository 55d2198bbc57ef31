"""What the tests ask QGIS to do. This file runs inside the QGIS desktop, in Debian's Python."""

import os
import signal
import time
from pathlib import Path
from unittest import mock

import processing
from processing.core.ProcessingConfig import ProcessingConfig, settingsWatcher
from processing.core.ProcessingResults import resultsList
from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog
from processing.gui.Postprocessing import handleAlgorithmResults
from processing.modeler.ModelerDialog import ModelerDialog
from processing.modeler.ModelerParametersDialog import ModelerParametersDialog
from qgis import core
from qgis.PyQt.QtCore import QEvent, QEventLoop, Qt, QTimer, QUrl
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QApplication, QPushButton, QTextEdit
from qgis.utils import iface

project = core.QgsProject.instance()
registry = core.QgsApplication.processingRegistry()
_replace, _held = os.replace, []


class Recorder(core.QgsProcessingFeedback):
    def __init__(self):
        super().__init__()
        self.notes, self.warnings, self.errors, self.fractions = [], [], [], []
        self.progressChanged.connect(self.fractions.append)

    def pushInfo(self, text):
        self.notes.append(text)

    def reportError(self, text, fatal=False):
        self.errors.append(text)

    def pushWarning(self, text):
        self.warnings.append(text)


def new_project(crs="EPSG:3857"):
    for layer in project.mapLayers().values():
        if layer.isEditable():
            layer.rollBack()
    project.clear()
    iface.messageBar().clearWidgets()
    project.setCrs(core.QgsCoordinateReferenceSystem(crs))


def catalogue():
    return {
        algorithm.name(): {
            "command": getattr(algorithm, "command", None),
            "help": algorithm.shortHelpString(),
            "outputs": [output.name() for output in algorithm.outputDefinitions()],
            "parameters": {
                parameter.name: {
                    "flag": parameter.flag,
                    "type": definition.type(),
                    "options": definition.options() if definition.type() == "enum" else [],
                    "choices": list(getattr(parameter, "choices", [])),
                    "help": definition.help(),
                    "advanced": bool(definition.flags() & definition.FlagAdvanced),
                    "hidden": bool(definition.flags() & definition.FlagHidden),
                    "output": definition.isDestination(),
                    "needed": not definition.flags() & definition.FlagOptional
                    and definition.defaultValue() in (None, core.NULL),
                }
                for parameter in algorithm.inputs
                for definition in [algorithm.parameterDefinition(parameter.name)]
            },
        }
        for algorithm in registry.providerById("geokrig").algorithms()
    }


def add_layer(source, name, provider="ogr", subset=""):
    layer = project.addMapLayer(core.QgsVectorLayer(source, name, provider))
    assert layer.isValid()
    if subset:
        assert layer.setSubsetString(subset)
    return layer.id()


def set_filter(layer, subset):
    assert project.mapLayer(layer).setSubsetString(subset)


def select(layer, expression):
    project.mapLayer(layer).selectByExpression(expression)


def assign_crs(layer, crs):
    project.mapLayer(layer).setCrs(core.QgsCoordinateReferenceSystem(crs))


def add_memory_layer(definition, name, rows):
    """Each row is a geometry as WKT, then the attributes."""
    layer = project.mapLayer(add_layer(definition, name, "memory"))
    for wkt, *attributes in rows:
        feature = core.QgsFeature(layer.fields())
        feature.setGeometry(core.QgsGeometry.fromWkt(wkt))
        feature.setAttributes(attributes)
        assert layer.dataProvider().addFeature(feature)
    return layer.id()


def add_virtual_field(layer, name, expression):
    field = core.QgsVectorLayer(f"None?field={name}:double", "", "memory").fields()[0]
    project.mapLayer(layer).addExpressionField(expression, field)


def join(layer, table, key):
    link = core.QgsVectorLayerJoinInfo()
    link.setJoinLayer(project.mapLayer(table))
    link.setJoinFieldName(key)
    link.setTargetFieldName(key)
    assert project.mapLayer(layer).addJoin(link)


def delete_unselected_without_saving(layer):
    layer = project.mapLayer(layer)
    layer.startEditing()
    layer.invertSelection()
    assert layer.deleteSelectedFeatures()[0]


def add_raster(path, crs, nodata):
    layer = project.addMapLayer(core.QgsRasterLayer(path, "assigned"))
    layer.setCrs(core.QgsCoordinateReferenceSystem(crs))
    layer.dataProvider().setUserNoDataValue(1, [core.QgsRasterRange(nodata, nodata)])
    return layer.id()


def run(algorithm, load=False, selected=False, **parameters):
    if selected:
        parameters["INPUT"] = core.QgsProcessingFeatureSourceDefinition(parameters["INPUT"], True)
    feedback, runner = Recorder(), processing.runAndLoadResults if load else processing.run
    results = runner(f"geokrig:{algorithm}", parameters, feedback=feedback)
    assert not feedback.errors, feedback.errors  # QGIS only logs a fault in loading a result
    log = {"notes": "\n".join(feedback.notes), "warnings": "\n".join(feedback.warnings)}
    return {**results, **log, "progress": feedback.fractions}


def _wait(done, start):
    loop = QEventLoop()
    done.connect(loop.quit)
    QTimer.singleShot(0, start)
    loop.exec()


def _finish(dialog):
    """Press Run, and wait until it can be pressed again."""
    dialog.runButton().click()
    _until(dialog.runButton().isEnabled, 900)
    log = dialog.findChild(QTextEdit, "txtLog").toPlainText()
    dialog.close()
    return log


def run_in_dialog(algorithm, **parameters):
    """Every other widget keeps its default, and the work is done on another thread."""
    dialog = processing.createAlgorithmDialog(f"geokrig:{algorithm}", parameters)
    dialog.show()
    return {"log": _finish(dialog), **dialog.results()}


def starting_value(algorithm, name):
    dialog = processing.createAlgorithmDialog(f"geokrig:{algorithm}", {})
    return dialog.mainWidget().wrappers[name].parameterValue() or None


def run_in_batch_dialog(algorithm, rows):
    dialog = BatchAlgorithmDialog(registry.createAlgorithmById(f"geokrig:{algorithm}"), iface.mainWindow())
    panel = dialog.mainWidget()
    while panel.batchRowCount() < len(rows):
        panel.addRow()
    for index, row in enumerate(rows):
        for name, value in row.items():
            column = panel.parameter_to_column[name]
            if name == "OUTPUT":
                panel.tblParameters.cellWidget(index + 1, column).setValue(value)
            else:
                wrapper = next(w for w in panel.wrappers[index] if w.parameterDefinition().name() == name)
                wrapper.setParameterValue(value, panel.processing_context)
    dialog.show()
    return _finish(dialog)


def save_model(path, steps):
    """A value [step, output] is an earlier step's result."""
    model, source = core.QgsProcessingModelAlgorithm("chain"), core.QgsProcessingModelChildParameterSource
    for name, (algorithm, parameters) in steps.items():
        step = core.QgsProcessingModelChildAlgorithm(algorithm)
        step.setChildId(name)
        definitions = step.algorithm().parameterDefinitions()
        defaults = {each.name(): each.defaultValue() for each in definitions if not each.isDestination()}
        for key, value in {**defaults, **parameters}.items():
            given = (
                source.fromChildOutput(*value)
                if key in parameters and isinstance(value, list)
                else source.fromStaticValue(value)
            )
            step.addParameterSources(key, [given])
        if name == list(steps)[-1]:
            final = core.QgsProcessingModelOutput("result")
            final.setChildId(name)
            final.setChildOutputName("OUTPUT")
            step.setModelOutputs({"result": final})
        model.addChildAlgorithm(step)
    assert model.validate()[0], model.validate()[1]
    assert model.toFile(path)


def run_model(path, output):
    """On another thread, as its dialog would."""
    saved = core.QgsProcessingModelAlgorithm()
    assert saved.fromFile(path)
    destination = core.QgsProcessingOutputLayerDefinition(output, project)
    parameters = {saved.destinationParameterDefinitions()[0].name(): destination}
    context, feedback = processing.tools.dataobjects.createContext(), core.QgsProcessingFeedback()
    task = core.QgsProcessingAlgRunnerTask(saved, parameters, context, feedback)
    _wait(task.executed, lambda: core.QgsApplication.taskManager().addTask(task))
    assert handleAlgorithmResults(saved, context, feedback)
    QApplication.processEvents()


def edit_step(path, step):
    """Open a step in the model designer and accept it. Returns its parameters that hold a plain value."""
    model = core.QgsProcessingModelAlgorithm()
    assert model.fromFile(path)
    designer = ModelerDialog.create(model)
    child = designer.model().childAlgorithm(step)
    dialog = ModelerParametersDialog(child.algorithm(), designer.model(), step, child.configuration())
    sources = dialog.createAlgorithm().parameterSources()
    designer.close()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    assert registry.createAlgorithmById("geokrig:krige").hides("SILL")
    return {name: each[0].staticValue() for name, each in sources.items()}


def cancel_while_writing(folder, deaf, **parameters):
    """Cancel a background run once its unfinished file exists. `deaf` first freezes the child."""
    context, feedback, seen = processing.tools.dataobjects.createContext(), core.QgsProcessingFeedback(), {}
    task = core.QgsProcessingAlgRunnerTask(
        registry.algorithmById("geokrig:krige"), parameters, context, feedback
    )
    task.executed.connect(lambda succeeded, _: seen.update(succeeded=succeeded))

    def look():
        if not seen and feedback.progress() > 30 and any(name[0] == "." for name in os.listdir(folder)):
            (seen["child"],) = _children()
            if deaf:
                os.kill(seen["child"], signal.SIGSTOP)
            task.cancel()

    timer = QTimer()
    timer.timeout.connect(look)
    timer.start(10)
    _wait(task.executed, lambda: core.QgsApplication.taskManager().addTask(task))
    timer.stop()
    return {**seen, "children": _children()}


def _children():
    found = []
    for process in filter(str.isdigit, os.listdir("/proc")):
        try:
            with open(f"/proc/{process}/stat") as status:
                name, _, rest = status.read().rpartition(")")
        except OSError:
            continue
        if int(rest.split()[1]) == os.getpid() and "python" in name:
            found.append(int(process))
    return found


def change_folder(path):
    """Returns the earlier working folder."""
    earlier = os.getcwd()
    os.chdir(path)
    return earlier


def start_editing(layer):
    assert project.mapLayer(layer).startEditing()


def delete_first_and_save(layer):
    layer = project.mapLayer(layer)
    assert layer.deleteFeature(next(layer.getFeatures()).id()) and layer.commitChanges()


def save_and_reopen_project(path):
    assert project.write(path)
    project.clear()
    assert project.read(path)


def open_project(path):
    assert project.read(path)


def layers():
    """The layer tree from the top, with what each layer draws."""
    return [
        {"name": node.name(), "visible": node.isVisible(), "id": node.layerId(), **_drawing(node.layer())}
        for node in project.layerTreeRoot().findLayers()
        if node.layer().renderer()
    ]


def _drawing(layer):
    renderer = layer.renderer()
    if renderer.type() == "singlebandpseudocolor":
        items = renderer.shader().rasterShaderFunction().colorRampItemList()
        block = layer.dataProvider().block(renderer.band(), layer.extent(), layer.width(), layer.height())
        most = max(block.value(at) for at in range(layer.width() * layer.height()) if not block.isNoData(at))
        return {"band": renderer.band(), "stops": [item.value for item in items], "most": most}
    if renderer.type() == "graduatedSymbol":
        classes = renderer.ranges()
        edges = [classes[0].lowerValue(), *(each.upperValue() for each in classes)]
        most = max(row[renderer.classAttribute()] for row in layer.getFeatures())
        return {"field": renderer.classAttribute(), "stops": edges, "most": most}
    if renderer.type() == "categorizedSymbol":
        return {"classes": [each.value() for each in renderer.categories()]}
    return {}


def looks(layer):
    layer, node = project.mapLayer(layer), project.layerTreeRoot().findLayer(layer)
    is_raster = isinstance(layer, core.QgsRasterLayer)
    items = [] if is_raster else layer.renderer().legendSymbolItems()
    legend = layer.legendSymbologyItems() if is_raster else [[each.label()] for each in items]
    return {
        "legend": [each[0] for each in legend],
        "open": node.isExpanded(),
        "opacity": layer.opacity(),
        "abstract": layer.metadata().abstract(),
    }


def source_of(layer):
    return project.mapLayer(layer).source()


def personalise(layer, name, opacity):
    project.mapLayer(layer).setName(name)
    project.mapLayer(layer).setOpacity(opacity)


def zonal_maximum(layer):
    """Of the band that the dialog starts on."""
    raster = project.mapLayer(layer)
    zones = add_memory_layer(
        f"Polygon?crs={raster.crs().authid()}", "zone", [[raster.extent().asWktPolygon()]]
    )
    parameters = {
        "INPUT": zones,
        "INPUT_RASTER": layer,
        "RASTER_BAND": 1,
        "STATISTICS": [6],
        "OUTPUT": "memory:",
    }
    found = processing.run("native:zonalstatisticsfb", parameters)["OUTPUT"]
    project.removeMapLayer(zones)
    return next(found.getFeatures())["_max"]


def renderer_afresh(path):
    layer = (core.QgsRasterLayer if path.endswith(".tif") else core.QgsVectorLayer)(path)
    return layer.renderer() and layer.renderer().type()


def messages():
    return [item.text() for item in iface.messageBar().items() if item.title().startswith("geokrig")]


def lock_open_files(locking):
    """As Windows does: a file that this process has open cannot be replaced."""
    from geokrig_qgis.results import open_files

    def replace(source, target):
        if os.path.realpath(target) in {
            os.path.realpath(f"/proc/self/fd/{n}") for n in os.listdir("/proc/self/fd")
        }:
            raise PermissionError(13, "it is being used by another process")
        _replace(source, target)

    open_files.LOCKED_WHILE_OPEN, os.replace = locking, replace if locking else _replace


def hold_open(path):
    _held[:] = [open(path)] if path else []  # noqa: SIM115


def set_show_all(shown):
    ProcessingConfig.setSettingValue("GEOKRIG_SHOW_ALL", shown)
    settingsWatcher.settingsChanged.emit()


def _until(condition, seconds=300):
    loop, deadline = QEventLoop(), time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        QTimer.singleShot(10, loop.quit)
        loop.exec()


def choose_from_menu(words):
    project.setDirty(False)  # or QGIS may ask whether to save it
    (menu,) = (action.menu() for action in iface.pluginMenu().actions() if action.text() == "geokrig")
    next(action for action in menu.actions() if action.text().startswith(words)).trigger()


def _dialog(title):
    return next(
        each for each in QApplication.topLevelWidgets() if each.isVisible() and title in each.windowTitle()
    )


def read_help(link):
    guide = _dialog("geokrig help")
    first = guide.page.toPlainText()
    guide.page.anchorClicked.emit(QUrl(link))
    guide.close()
    return first, guide.page.toPlainText()


def in_window(**changes):
    """Work the model window's controls in turn, wait for its answer, and tell what it shows."""
    window = _dialog("model window")
    for name, value in changes.items():
        if name == "layer":
            window.setting.layer.setLayer(project.mapLayer(value))
        elif name == "field":
            window.setting.field.setField(value)
        elif name in window.setting.numbers:
            window.setting.numbers[name].selectAll()
            QTest.keyClicks(window.setting.numbers[name], f"{value}\r")
        else:
            getattr(window.setting, name).setCurrentText(value)
    _until(lambda: not window.busy)
    numbers = {name: box.value() for name, box in window.setting.numbers.items()}
    return {**window.answer, "shown": numbers, "text": window.words.toPlainText()}


def click_worst_suspect(field):
    """Returns that field of the features that are then selected."""
    window = _dialog("model window")
    place = window.left_out.place(*window.left_out.dots[window.answer["suspects"][0]["row"]])
    QTest.mouseClick(window.left_out, Qt.MouseButton.LeftButton, pos=place.toPoint())
    return [feature[field] for feature in window.setting.layer.currentLayer().selectedFeatures()]


def map_from_window(cell_size):
    window = _dialog("model window")
    window.cell_size.setText(cell_size)
    window.map_button.click()
    _until(window.map_button.isEnabled)
    return window.status.text()


def close_window():
    _dialog("model window").close()
    _until(lambda: not _children(), 20)


def accept_offer():
    """Press the button of the message, and return the log of what it started."""
    (offer,) = (item for item in iface.messageBar().items() if item.title() == "geokrig")
    next(each for each in offer.findChildren(QPushButton) if each.text() == "Set up now").click()
    dialog = _dialog("Set up geokrig")
    _until(dialog.runButton().isEnabled, 900)
    dialog.close()
    return dialog.findChild(QTextEdit, "txtLog").toPlainText()


def set_proxy(port):
    settings = {
        "proxyEnabled": bool(port),
        "proxyType": "HttpProxy",
        "proxyHost": "127.0.0.1",
        "proxyPort": port,
    }
    for name, value in {**settings, "proxyUser": "ann", "proxyPassword": "p@ss"}.items():
        core.QgsSettings().setValue(f"proxy/{name}", value)
    core.QgsNetworkAccessManager.instance().setupDefaultProxyAndCache()


def set_up_from(library, **parameters):
    """With a small library in place of the real one, whose packages take a minute each time."""
    from geokrig_qgis.engine import installer

    with mock.patch.object(installer, "library_source", lambda: Path(library)):
        return run("setup", **parameters)


def ask_engine(code):
    from geokrig_qgis.engine.interpreter import private_python

    return private_python().run(["-c", code], core.QgsProcessingFeedback(), print)[1].strip()


def legend_values(values):
    from geokrig_qgis.results.scales import scale_for

    return scale_for("estimate", values).stops


def child_environment():
    from geokrig_qgis.engine.child import environment

    return environment()


def results_viewer():
    return [result.filename for result in resultsList.getResults()]


def set_environment(**variables):
    """Returns the earlier values. None unsets."""
    earlier = {name: os.environ.pop(name, None) for name in variables}
    os.environ.update({name: value for name, value in variables.items() if value is not None})
    return earlier


def set_python_setting(path):
    ProcessingConfig.setSettingValue("GEOKRIG_PYTHON", path)


def install_from_zip(path):
    import pyplugin_installer

    pyplugin_installer.instance().installFromZipFile(path)


def has_provider():
    return registry.providerById("geokrig") is not None


def unload_plugin():
    from qgis.utils import unloadPlugin

    return unloadPlugin("geokrig_qgis")


def projected(longitude, latitude, crs):
    systems = map(core.QgsCoordinateReferenceSystem, ("EPSG:4326", crs))
    return list(core.QgsCoordinateTransform(*systems, project).transform(longitude, latitude))
