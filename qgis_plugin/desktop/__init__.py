"""What the plugin adds beside the Processing Toolbox: a menu, help, a sample project, the model window."""
