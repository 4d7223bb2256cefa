"""Key pairs, in the PEM forms that OpenSSL also reads, and the signing of commands."""

import base64
import json
import logging
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from sunahead_agent.errors import InputError
from sunahead_agent.updates.keys import fingerprint
from sunahead_agent.updates.protocol import SIGNED_PREFIX

log = logging.getLogger(__name__)


class Key:
    """An engineer's private key."""

    def __init__(self, private: Ed25519PrivateKey) -> None:
        self._private = private
        self.fingerprint = fingerprint(private.public_key().public_bytes_raw())

    def sign(self, fields: Mapping[str, Any]) -> bytes:
        """Return a command's payload: the signature, a line end, and the fields as JSON."""
        text = json.dumps(fields, separators=(",", ":")).encode()
        return base64.b64encode(self._private.sign(SIGNED_PREFIX + text)) + b"\n" + text


def write_pair(private_path: Path, public_path: Path) -> Key:
    """Write a new key pair: both files or neither, and never over another."""
    private, pem = Ed25519PrivateKey.generate(), serialization.Encoding.PEM
    secret = private.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    public = private.public_key().public_bytes(pem, serialization.PublicFormat.SubjectPublicKeyInfo)
    private_path.parent.mkdir(parents=True, exist_ok=True)
    made = []
    try:
        for path, data, mode in ((private_path, secret, 0o600), (public_path, public, 0o644)):
            with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:  # noqa: PTH123
                made.append(path)
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
    except OSError as error:
        for other in made:
            other.unlink()
        if isinstance(error, FileExistsError):
            raise InputError(f"{path}: exists, and a key is never overwritten. Give another --out.") from None
        raise OSError(error.errno, error.strerror, str(path)) from None
    return Key(private)


def read_key(path: Path) -> Key:
    remedy = "Give the .key file that `sunahead keygen` wrote."
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. {remedy}") from None
    if b"PUBLIC KEY" in data:
        raise InputError(f"{path}: is a public key, which cannot sign. {remedy}")
    # Editors and secret stores add byte-order marks, UTF-16, indents and blank lines.
    lines = (line.strip() for line in data.translate(None, b"\0\xff\xfe\xef\xbb\xbf").splitlines())
    try:
        private = serialization.load_pem_private_key(b"\n".join(filter(None, lines)), None)
    except TypeError:
        raise InputError(
            f"{path}: has a passphrase. Give it unlocked, as in --key <(openssl pkey -in {path})."
        ) from None
    except (ValueError, UnsupportedAlgorithm):
        private = None
    if not isinstance(private, Ed25519PrivateKey):
        raise InputError(f"{path}: is not an Ed25519 private key. {remedy}")
    if os.name == "posix" and path.stat().st_mode & 0o077:
        log.warning("Others on this machine can read the key. Run: chmod 600 %s", path)
    return Key(private)
