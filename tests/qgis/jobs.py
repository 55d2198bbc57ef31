"""What the tests ask QGIS to do. This file runs inside the QGIS desktop, in Debian's Python."""

import os
import signal

import processing
from processing.core.ProcessingConfig import ProcessingConfig
from processing.core.ProcessingResults import resultsList
from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog
from qgis import core
from qgis.PyQt.QtCore import QEventLoop, QTimer
from qgis.PyQt.QtWidgets import QTextEdit
from qgis.utils import iface

project = core.QgsProject.instance()
registry = core.QgsApplication.processingRegistry()


class Recorder(core.QgsProcessingFeedback):
    def __init__(self):
        super().__init__()
        self.notes, self.warnings, self.fractions = [], [], []
        self.progressChanged.connect(self.fractions.append)

    def pushInfo(self, text):
        self.notes.append(text)

    def pushWarning(self, text):
        self.warnings.append(text)


def new_project(crs="EPSG:3857"):
    for layer in project.mapLayers().values():
        if layer.isEditable():
            layer.rollBack()
    project.clear()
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
    loop = QEventLoop()
    while not dialog.runButton().isEnabled():
        QTimer.singleShot(20, loop.quit)
        loop.exec()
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


def run_model(path, steps, output):
    """Save a model and run it from its file. A value [step, output] is an earlier step's result."""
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
    saved = core.QgsProcessingModelAlgorithm()
    assert saved.fromFile(path)
    processing.runAndLoadResults(saved, {saved.destinationParameterDefinitions()[0].name(): output})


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
        {"name": node.name(), "visible": node.isVisible(), **_drawing(node.layer())}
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
    return {}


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
