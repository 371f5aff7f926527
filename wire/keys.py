"""CURVE keys: one pair for whoever binds, and one for each client that it lets in."""

import os
from dataclasses import dataclass
from pathlib import Path

import zmq
from zmq.utils import z85

from gridsteer.errors import InputError

SERVER = "server"
DEFAULT_CLIENT = "client"
_KEY_LENGTH = 40


@dataclass(frozen=True)
class KeyPair:
    public: bytes
    secret: bytes


def create_keys(folder: Path, clients: list[str]) -> list[Path]:
    """Make the pairs that `folder` lacks, and return the new files. No key is ever replaced."""
    for name in clients:
        if name == SERVER or not name.replace("-", "").replace("_", "").isalnum():
            raise InputError(
                f"--client {name}: use letters, digits, - and _, and any name but {SERVER}"
            )
    created: list[Path] = []
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        for name in (SERVER, *clients):
            public_file, secret_file = folder / f"{name}.key", folder / f"{name}.key_secret"
            if public_file.exists() or secret_file.exists():
                continue
            public, secret = zmq.curve_keypair()
            try:
                _write_certificate(secret_file, 0o600, {"public-key": public, "secret-key": secret})
                _write_certificate(public_file, 0o644, {"public-key": public})
            except OSError as error:
                if not isinstance(error, FileExistsError):  # half a pair would never be made again
                    secret_file.unlink(missing_ok=True)
                    public_file.unlink(missing_ok=True)
                raise
            created += [public_file, secret_file]
    except OSError as error:
        raise InputError(f"{folder}: cannot write keys there ({error.strerror})") from None
    return created


def server_pair(folder: Path) -> KeyPair:
    return _read_pair(folder / f"{SERVER}.key_secret")


def server_public_key(folder: Path) -> bytes:
    return _read_key(folder / f"{SERVER}.key", "public-key")


def client_pair(folder: Path) -> KeyPair:
    """The first client's pair in `folder`. A client's machine holds only its own."""
    files = [path for path in sorted(folder.glob("*.key_secret")) if path.stem != SERVER]
    return _read_pair(files[0] if files else folder / f"{DEFAULT_CLIENT}.key_secret")


def allowed_clients(folder: Path) -> set[bytes]:
    files = [path for path in folder.glob("*.key") if path.stem != SERVER]
    if not files:
        raise InputError(f"{folder}: no client's .key file is there, so nobody could connect")
    return {_read_key(path, "public-key") for path in files}


def _write_certificate(path: Path, mode: int, keys: dict[str, bytes]) -> None:
    """ZeroMQ's own certificate format. pyzmq's writer leaves a secret readable by everyone."""
    lines = ["metadata", "curve", *(f'    {name} = "{key.decode()}"' for name, key in keys.items())]
    with open(path, "x", opener=lambda name, flags: os.open(name, flags, mode)) as file:
        file.write("\n".join(lines) + "\n")


def _read_pair(path: Path) -> KeyPair:
    return KeyPair(_read_key(path, "public-key"), _read_key(path, "secret-key"))


def _read_key(path: Path, name: str) -> bytes:
    try:
        lines = path.read_text(encoding="utf-8-sig", errors="replace").splitlines()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. `gridsteer keys DIR` makes keys") from None
    for line in lines:
        label, _, value = line.partition("=")
        key = value.strip().strip("'\"").encode()
        if label.strip() == name and len(key) == _KEY_LENGTH and set(key) <= set(z85.Z85CHARS):
            return key
    raise InputError(f"{path}: holds no valid {name}. `gridsteer keys DIR` makes keys")
