"""How results are kept small on disk. Hashes, topics and readers all see the bytes unpacked."""

import zlib

PACKED = b"\x00openswem zlib\x00"  # no JSON starts so
_LEVEL = 3
_SPAN = 12  # three offsets


def packed(data: bytes) -> bytes:
    return PACKED + zlib.compress(data, _LEVEL)


def unpacked(stored: bytes) -> bytes:
    """What cannot be unpacked is returned as it is, to fail the check of its hash."""
    try:
        return zlib.decompress(stored[len(PACKED) :]) if stored.startswith(PACKED) else stored
    except zlib.error:
        return stored


def packed_beside(data: bytes, payload: bytes, shared: bytes) -> bytes:
    """Leaves out `shared` if its entry's payload has it too, and notes where it is in each."""
    here, there = data.find(shared), payload.find(shared)
    span = (here, there, len(shared)) if min(here, there) >= 0 else (0, 0, 0)
    rest = data[: span[0]] + data[span[0] + span[2] :]
    return packed(b"".join(each.to_bytes(4) for each in span) + rest)


def unpacked_beside(stored: bytes, stored_payload: bytes | None) -> bytes:
    whole = unpacked(stored)
    if whole is stored:
        return stored
    here, there, size = (int.from_bytes(whole[at : at + 4]) for at in range(0, _SPAN, 4))
    shared = unpacked(stored_payload or b"")[there : there + size]
    return whole[_SPAN : _SPAN + here] + shared + whole[_SPAN + here :]
