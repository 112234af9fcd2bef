"""Clients of the Solidity contracts. They need web3, and neither Brownie nor a compiler.

Amounts are integers in a token's smallest unit, powers are watts, times are Unix seconds. web3 is slow to import
and optional, so only `connection` and the modules that it uses import it at the top.
"""
