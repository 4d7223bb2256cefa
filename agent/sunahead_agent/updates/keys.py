"""The public keys that a site trusts, and the check of a command's signature."""

import base64
import contextlib
import logging
import re
from collections.abc import Sequence
from pathlib import Path

from sunahead_agent.errors import InputError
from sunahead_agent.updates.protocol import SIGNED_PREFIX, Refusal, short_hash

log = logging.getLogger(__name__)

_KEY_BYTES, _SIGNATURE_BYTES = 32, 64
_ED25519 = bytes.fromhex("302a300506032b6570032100")
"""What comes before the key's 32 bytes in a PEM file (RFC 8410)."""
_REMEDY = "Under [updates], `public_keys` takes the .pub files that `sunahead keygen` writes."


def fingerprint(key: bytes) -> str:
    """Return the short name by which health and messages show a key."""
    return short_hash(key)[:12]


def read_public_key(path: Path) -> bytes:
    """Return the key's 32 bytes. It does without `cryptography`, whose PEM reader costs megabytes."""
    try:
        text = path.read_bytes().replace(b"\0", b"")  # Windows may have saved it as UTF-16
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. {_REMEDY}") from None
    if b"PRIVATE KEY" in text:
        raise InputError(f"{path}: is a private key, which should stay with the engineer. {_REMEDY}")
    if found := re.search(rb"-BEGIN PUBLIC KEY-+([^-]*)-+END", text):
        with contextlib.suppress(ValueError):
            data = base64.b64decode(found[1])
            if data[:-_KEY_BYTES] == _ED25519:
                return data[-_KEY_BYTES:]
    raise InputError(f"{path}: is not an Ed25519 public key. {_REMEDY}")


class TrustedKeys:
    """The public keys of those who may command this site."""

    def __init__(self, paths: Sequence[Path]) -> None:
        """Raises InputError where keys are named and none can be used."""
        self._keys: list[bytes] = []
        errors = []
        for path in paths:
            try:
                self._keys.append(read_public_key(path))
            except InputError as error:
                errors.append(error)
        if errors and not self._keys:
            raise errors[0]
        for problem in errors:
            log.warning("%s The other keys are trusted.", problem)
        self.fingerprints = [fingerprint(key) for key in self._keys]

    def check(self, signature: bytes, text: bytes) -> None:
        """Raises Refusal unless a trusted key signed `text`."""
        if not self._keys:
            raise Refusal("no_keys", f"the site trusts no key, so it takes no command. {_REMEDY}")
        try:
            raw = base64.b64decode(signature, validate=True)
        except ValueError:
            raw = b""
        if len(raw) != _SIGNATURE_BYTES:
            raise Refusal("unsigned", "the command is not signed. Send it with `sunahead` and --key.")
        if not any(_signed_by(key, raw, SIGNED_PREFIX + text) for key in self._keys):
            raise Refusal(
                "signature",
                "the signature is by no key that the site trusts, or the command was altered. "
                f"Sign with the key {' or '.join(self.fingerprints)}.",
            )


def _signed_by(key: bytes, signature: bytes, data: bytes) -> bool:
    # Loaded here, so that a site which gets no command does not pay for it in memory.
    from cryptography.exceptions import InvalidSignature
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

    try:
        Ed25519PublicKey.from_public_bytes(key).verify(signature, data)
    except InvalidSignature:
        return False
    return True
