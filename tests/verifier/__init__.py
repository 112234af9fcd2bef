"""A second verifier, which follows docs/protocol.md. It takes nothing from Allmend but the generated protobuf classes.

Change it from the page, never from the code: it is here to show that the page is enough.
"""
