"""The warnings and errors that callers may want to tell apart."""


class OpframeWarning(UserWarning):
    """Base class of every warning that opframe gives."""


class ConvergenceWarning(OpframeWarning):
    """An iteration stopped before it reached its tolerance."""


class PluginWarning(OpframeWarning):
    """A plugin could not be loaded, in whole or in part."""


class PluginError(ValueError):
    """A plugin broke its contract."""


class MissingPluginError(ValueError):
    """No installed plugin has the requested name."""


class DamagedModelError(ValueError):
    """A file is not a complete opframe model."""


class ModelVersionError(ValueError):
    """A model file was written in a format newer than this release reads."""
