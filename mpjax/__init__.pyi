from ._errors import InferenceError as InferenceError
from ._errors import MpjaxError as MpjaxError
from ._errors import MpjaxWarning as MpjaxWarning
from ._status import Status as Status

__version__: str
