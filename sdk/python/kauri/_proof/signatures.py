"""The two kinds of signature, as their libraries check them."""

from collections.abc import Iterable

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

_BLS_DOMAIN = b"BLS_SIG_BLS12381G2_XMD:SHA-256_SSWU_RO_POP_"


def ed25519_holds(key: bytes, message: bytes, signature: bytes) -> bool:
    try:
        Ed25519PublicKey.from_public_bytes(key).verify(signature, message)
    except InvalidSignature:
        return False
    return True


def bls_holds(keys: Iterable[bytes], message: bytes, signature: bytes) -> bool:
    """Checks the sum of several signatures of one message. The ledger has checked that each key's holder has it."""
    # The library has no release for Python 3.10, where all else must still work.
    from py_arkworks_bls12381 import GT, G1Point, G2Point

    key = sum(map(G1Point.from_compressed_bytes, keys), G1Point.identity())
    signed = [G2Point.hash_to_curve(message, _BLS_DOMAIN), G2Point.from_compressed_bytes(signature)]
    return key != G1Point.identity() and GT.pairing_check([key, -G1Point()], signed)
