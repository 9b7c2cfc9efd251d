"""Why a run stopped, in a user's terms, and whether resuming it will help."""

import errno

from gridlmm.credentials import redacted
from gridlmm.errors import InputError
from gridlmm.store.folder import Folder, StorageError

_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_MARK = "gridlmm_unfinished"


class ClusterError(InputError):
    """The cluster failed, and another may well not."""


def explained(error: BaseException, store: Folder) -> BaseException:
    """A short error for a fault of the storage, or else `error` itself."""
    # These come through Zarr, from a store on S3 that is being read.
    if type(error).__module__.startswith(("botocore", "aiohttp")) or (
        type(error) is PermissionError and not error.errno
    ):
        return StorageError(f"The object store failed: {redacted(str(error), store.options).rstrip('.')}.")
    if not isinstance(error, OSError) or not error.errno or isinstance(error, ConnectionError):
        return error
    if error.errno in _FULL:
        return StorageError(f"There is no room left for {store.location}: {error.strerror}. Free some space.")
    return StorageError(f"{error.filename or store.location} cannot be used: {error.strerror}.")


def mark_unfinished(error: BaseException, store: Folder) -> None:
    """Record on an error of any kind that it left a store which a resumed run can finish."""
    setattr(error, _MARK, store.location)
    if resumable_at(error):
        error.add_note(f"What was done is kept. To go on, add resume=true and output.path={store.location}")


def unfinished_at(error: BaseException) -> str | None:
    return getattr(error, _MARK, None)


def resumable_at(error: BaseException) -> str | None:
    """A mistake in the inputs would only come again, and inputs that were mended make another run."""
    mistake = isinstance(error, InputError) and not isinstance(error, ClusterError | StorageError)
    return None if mistake else unfinished_at(error)
