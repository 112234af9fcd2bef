"""The rules of an energy community, one folder an app."""
