"""The rules of an energy community, one folder an app."""

# The one list of the apps that a community can turn on, each by the name of its folder and of its section of genesis.
# True marks one that publishes readings in clear. A later app may take over an earlier one's message.
_IN_CLEAR = {"tariffs": False, "metering": True, "prepaid": True}

APPS = tuple(_IN_CLEAR)
# These undo the privacy of Auditable Tariffs.
CLEAR_APPS = tuple(app for app in APPS if _IN_CLEAR[app])
