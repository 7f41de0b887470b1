"""An account's public key, of Ed25519 or of P-256, as accounts list it."""

import re
from contextlib import suppress

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from cryptography.hazmat.primitives.asymmetric.utils import decode_dss_signature, encode_dss_signature

from ._proof.signatures import ed25519_holds

P256 = "p256:"
ECDSA = ec.ECDSA(hashes.SHA256())


def text_of_key(key: object) -> str:
    if isinstance(key, Ed25519PublicKey):
        return key.public_bytes(serialization.Encoding.Raw, serialization.PublicFormat.Raw).hex()
    if isinstance(key, ec.EllipticCurvePublicKey) and isinstance(key.curve, ec.SECP256R1):
        return P256 + key.public_bytes(serialization.Encoding.X962, serialization.PublicFormat.CompressedPoint).hex()
    raise ValueError("the key is neither Ed25519 nor P-256")


def read_public_key(given: str | bytes) -> str:
    """Takes a key as accounts list it, its bare bytes, PEM or DER."""
    data = given.strip().encode() if isinstance(given, str) else bytes(given)
    if re.fullmatch(rb"[0-9a-fA-F]{64}|p256:[0-9a-fA-F]{66}", data) and isinstance(given, str):
        data = bytes.fromhex(data.decode().removeprefix(P256))
    elif b"-----BEGIN PUBLIC KEY" in data:
        return text_of_key(serialization.load_pem_public_key(data))
    elif isinstance(given, str):
        raise ValueError("a public key is PEM, 64 hex digits for Ed25519, or p256: and 66 hex digits")
    if len(data) == 32:
        return data.hex()
    if len(data) in (33, 65):
        return text_of_key(ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP256R1(), data))
    return text_of_key(serialization.load_der_public_key(data))


def holds(key: str, message: bytes, signature: bytes) -> bool:
    if not key.startswith(P256):
        return ed25519_holds(bytes.fromhex(key), message, signature)
    public = ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP256R1(), bytes.fromhex(key.removeprefix(P256)))
    r, s = int.from_bytes(signature[:32], "big"), int.from_bytes(signature[32:], "big")
    try:
        public.verify(encode_dss_signature(r, s), message, ECDSA)
    except InvalidSignature:
        return False
    return len(signature) == 64


def without_der(signature: bytes) -> bytes:
    """Gives r and s of an ECDSA signature that is in DER, and anything else as it is."""
    with suppress(ValueError, OverflowError):
        return b"".join(part.to_bytes(32, "big") for part in decode_dss_signature(signature))
    return signature
