from .data.errors import Cancelled as Cancelled
from .data.errors import InputError as InputError

__version__: str
