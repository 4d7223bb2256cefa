"""What both the store and the pushed models need in order to be safe on a disk that may fail."""

import os
from pathlib import Path


def exists(path: Path) -> bool:
    """Unlike `Path.exists`, raise OSError where the disk cannot tell, lest the file be made anew."""
    try:
        path.stat()
    except FileNotFoundError:
        return False
    return True


def sync_folder(folder: Path) -> None:
    """Make the folder's new and renamed entries outlast a power cut."""
    handle = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(handle)
    finally:
        os.close(handle)


def is_flipped_version(found: int, ours: int) -> bool:
    """Return whether a file's format version is ours with one bit flipped, which is damage.

    No later format may take such a number: after 1 and 2, the next is 4.
    """
    return (found ^ ours).bit_count() == 1
