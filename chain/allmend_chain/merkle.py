"""The Merkle tree of RFC 6962, which CometBFT uses too."""

import hashlib
from collections.abc import Iterable, Sequence


def leaf_hash(data: bytes) -> bytes:
    return hashlib.sha256(b"\0" + data).digest()


def root(items: Iterable[bytes]) -> bytes:
    return root_of_leaves([leaf_hash(item) for item in items])


def root_of_leaves(leaves: Sequence[bytes]) -> bytes:
    if len(leaves) <= 1:
        return leaves[0] if leaves else hashlib.sha256().digest()
    split = _split(len(leaves))
    return _inner(root_of_leaves(leaves[:split]), root_of_leaves(leaves[split:]))


def siblings(leaves: Sequence[bytes], index: int) -> list[bytes]:
    """The proof for one leaf, from the bottom up."""
    if len(leaves) == 1:
        return []
    split = _split(len(leaves))
    if index < split:
        return [*siblings(leaves[:split], index), root_of_leaves(leaves[split:])]
    return [*siblings(leaves[split:], index - split), root_of_leaves(leaves[:split])]


def root_from_proof(leaf: bytes, index: int, count: int, path: Sequence[bytes]) -> bytes | None:
    """None where the path does not fit a tree of `count` leaves."""
    if count <= 1 or not path:
        return leaf if (count, index, len(path)) == (1, 0, 0) else None
    split, sibling = _split(count), path[-1]
    if len(sibling) != 32:
        return None
    if index < split:
        left = root_from_proof(leaf, index, split, path[:-1])
        return left and _inner(left, sibling)
    right = root_from_proof(leaf, index - split, count - split, path[:-1])
    return right and _inner(sibling, right)


def _inner(left: bytes, right: bytes) -> bytes:
    return hashlib.sha256(b"\1" + left + right).digest()


def _split(count: int) -> int:
    return 1 << (count - 1).bit_length() - 1
