"""The recovery phrase: a node's key as 24 words of BIP-39. So every key has one, whenever it was made."""

from mnemonic import Mnemonic

from allmend_chain.errors import InputError
from allmend_chain.keys import Key

WORDS = 24


def phrase_of(key: Key) -> str:
    return Mnemonic("english").to_mnemonic(key.secret)


def key_from(phrase: str) -> Key:
    """No error repeats a word, since errors end up in logs."""
    english, words = Mnemonic("english"), phrase.lower().replace(",", " ").split()
    if len(words) != WORDS:
        raise InputError(f"a recovery phrase has {WORDS} words, and this has {len(words)}")
    for number, word in enumerate(words, 1):
        if word not in english.wordlist:
            raise InputError(f"word {number} of the phrase is not on the list of BIP-39: check its spelling")
    try:
        return Key(bytes(english.to_entropy(words)))
    except ValueError:
        raise InputError("the phrase does not pass its check: a word is wrong, or out of order") from None
