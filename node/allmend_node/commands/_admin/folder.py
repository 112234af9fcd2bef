"""Actions on the admin's folder itself."""

from pathlib import Path

from allmend_node.commands._actions import Actions, Flags, add_new_passphrase_flag, new_passphrase, passphrase


def configure(actions: Actions) -> None:
    actions.add("backup", _backup)("--out", type=Path, required=True, metavar="FILE", help="the ZIP file to write")
    add = actions.add("restore", _restore)
    add("backup", type=Path, metavar="FILE", help="the backup")
    add("--new-key", action="store_true", help="for a successor: make a new key, and print its address")
    add_new_passphrase_flag(add)
    add_new_passphrase_flag(actions.add("passphrase", _passphrase, unlocks=True))


def _backup(flags: Flags) -> object:
    """Save the folder in one file. The key stays encrypted; the members' names are in clear."""
    from allmend_node.admin.backup import back_up
    from allmend_node.admin.home import AdminHome

    back_up(AdminHome(flags.home), flags.out)
    return {"file": str(flags.out)}


def _restore(flags: Flags) -> object:
    """Make a new folder from a backup."""
    from allmend_node.admin.backup import restore
    from allmend_node.admin.home import AdminHome

    home = AdminHome(flags.home)
    restore(flags.backup, home, (lambda: new_passphrase(flags)) if flags.new_key else None)
    if not home.has_chain:
        return {"home": str(home.path)}
    return {"home": str(home.path), "genesis_hash": home.genesis().hash, "address": home.keystore.public()}


def _passphrase(flags: Flags) -> object:
    """Change the key's passphrase. Earlier backups keep the old one."""
    from allmend_node.admin.home import AdminHome

    home = AdminHome(flags.home)
    home.community_id()
    key = home.unlock(passphrase(flags).existing())
    home.save_key(key, new_passphrase(flags))
    return {"address": key.address}
