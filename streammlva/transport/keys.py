"""CURVE key files, in the certificate format of CZMQ and pyzmq."""

import os
from pathlib import Path

import zmq
from zmq.auth.certs import load_certificate
from zmq.utils import z85

from streammlva.errors import InputError

KeyPath = str | os.PathLike[str]
_KEY_CHARACTERS = 40


def key_paths(folder: Path, name: str) -> tuple[Path, Path]:
    """Where the public and the secret file of a key pair go."""
    if not name or Path(name).name != name:
        raise InputError(f"{name!r} cannot name a key file: give a plain name, and --out DIR")
    return folder / f"{name}.key", folder / f"{name}.key_secret"


def write_key_pair(public_path: Path, secret_path: Path) -> None:
    public, secret = (key.decode() for key in zmq.curve_keypair())
    text = f'curve\n    public-key = "{public}"\n'
    # Not pyzmq's writer: the secret must never exist with a wider mode, nor replace another.
    _create(secret_path, f'{text}    secret-key = "{secret}"\n', mode=0o600)
    _create(public_path, text, mode=0o644)


def read_public_key(path: KeyPath) -> bytes:
    return _read(path)[0]


def read_key_pair(path: KeyPath) -> tuple[bytes, bytes]:
    public, secret = _read(path)
    if secret is None:
        raise InputError(f"{path} holds only a public key: give the .key_secret file")
    if zmq.curve_public(secret) != public:
        raise InputError(f"the two keys in {path} are not a pair: make new ones with keygen")
    return public, secret


def read_allowed_keys(paths: list[Path]) -> frozenset[bytes]:
    """The public keys in these files, and in the .key files of these folders."""
    files = [file for path in paths for file in (path.glob("*.key") if path.is_dir() else [path])]
    if not files:
        raise InputError("no client would be let in: give --allow a .key file or a folder of them")
    return frozenset(map(read_public_key, files))


def _create(path: Path, text: str, mode: int) -> None:
    with open(path, "x", opener=lambda name, flags: os.open(name, flags, mode)) as file:
        file.write(text)


def _read(path: KeyPath) -> tuple[bytes, bytes | None]:
    if not Path(path).is_file():
        raise InputError(f"no key file {path}: make one with `streammlva keygen`")
    try:
        public, secret = load_certificate(path)
        for key in (public,) if secret is None else (public, secret):
            if len(key) != _KEY_CHARACTERS or not set(key) <= set(z85.Z85CHARS):
                raise ValueError(key)
    except (ValueError, IndexError):
        raise InputError(f"{path} is not a key file: make one with `streammlva keygen`") from None
    return public, secret
