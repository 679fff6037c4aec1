"""An authority of the operator's own, and the broker's certificate from it."""

import ipaddress
import re
import ssl
from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from domain.errors import InputError

AUTHORITY_LIFE, BROKER_LIFE = timedelta(days=20 * 365), timedelta(days=825)
# A controller's clock may lag.
_BACKDATING = timedelta(days=1)
_AUTHORITY = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, "SpotPilot broker authority")])
_BROKER = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, "SpotPilot broker")])
_SIGNS_CERTIFICATES = x509.KeyUsage(
    False,
    False,
    False,
    False,
    False,
    key_cert_sign=True,
    crl_sign=True,
    encipher_only=False,
    decipher_only=False,
)


class Pem(NamedTuple):
    certificate: str
    key: str


def new_authority(now: datetime) -> Pem:
    key = ec.generate_private_key(ec.SECP256R1())
    draft = (
        _draft(_AUTHORITY, key, now, AUTHORITY_LIFE)
        .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
        .add_extension(_SIGNS_CERTIFICATES, critical=True)
    )
    return _signed(draft, key, key)


def new_broker_certificate(authority_key: str, hosts: Sequence[str], now: datetime) -> Pem:
    try:
        signer = serialization.load_pem_private_key(authority_key.encode(), None)
    except (ValueError, TypeError):
        signer = None
    if not isinstance(signer, ec.EllipticCurvePrivateKey):
        raise InputError("is not the key that `spotpilot broker-config` made")
    key = ec.generate_private_key(ec.SECP256R1())
    draft = (
        _draft(_BROKER, key, now, BROKER_LIFE)
        .add_extension(x509.SubjectAlternativeName(map(host_name, hosts)), critical=False)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .add_extension(
            x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()), critical=False
        )
    )
    return _signed(draft, key, signer)


def check_pair(cert: Path, key: Path) -> None:
    try:
        ssl.create_default_context(ssl.Purpose.CLIENT_AUTH).load_cert_chain(cert, key, "")
    except OSError as error:
        raise InputError(f"{cert} and {key} are not a PEM certificate and its plain key: {error}") from None


def host_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        if not re.fullmatch(r"[a-zA-Z0-9][a-zA-Z0-9.-]{0,252}", host):
            raise InputError(f"{host!r} is not a host name or an IP address") from None
        return x509.DNSName(host)


def _draft(
    subject: x509.Name, key: ec.EllipticCurvePrivateKey, now: datetime, life: timedelta
) -> x509.CertificateBuilder:
    start = now - _BACKDATING
    return x509.CertificateBuilder(
        _AUTHORITY, subject, key.public_key(), x509.random_serial_number(), start, start + life
    ).add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)


def _signed(
    draft: x509.CertificateBuilder, key: ec.EllipticCurvePrivateKey, signer: ec.EllipticCurvePrivateKey
) -> Pem:
    pem = serialization.Encoding.PEM
    return Pem(
        draft.sign(signer, hashes.SHA256()).public_bytes(pem).decode(),
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()).decode(),
    )
