"""Secrets, and their hashes in the form of Mosquitto's password file."""

import hashlib
import hmac
import secrets
from base64 import b64decode, b64encode

# Mosquitto's own count. It is enough because we make every secret, with 160 random bits.
_ITERATIONS = 101
_SALT_BYTES = 12


def new_secret() -> str:
    # Hexadecimal needs no quoting in a URL, a shell or YAML.
    return secrets.token_hex(20)


def hash_secret(secret: str) -> str:
    return _hash(secret, secrets.token_bytes(_SALT_BYTES))


def is_secret_of(secret_hash: str, secret: str) -> bool:
    return hmac.compare_digest(secret_hash, _hash(secret, b64decode(secret_hash.split("$")[3])))


def _hash(secret: str, salt: bytes) -> str:
    digest = hashlib.pbkdf2_hmac("sha512", secret.encode(errors="replace"), salt, _ITERATIONS)
    return f"$7${_ITERATIONS}${b64encode(salt).decode()}${b64encode(digest).decode()}"
