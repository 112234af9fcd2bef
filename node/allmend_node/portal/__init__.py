"""Web pages: public ones on a gateway, a household's on its meter node, and the admin's on the admin's machine."""
