"""Whose a reply is. The API does not say, so it comes from what was saved around the reply."""

import re
from dataclasses import dataclass
from pathlib import PurePath

from adlcli.errors import InputError
from adlcli.formats.collection import Collection

ADDRESS = re.compile(r"0[xX][0-9a-fA-F]{40}(?![0-9a-fA-F])")
USER_KEYS = (
    "user", "address", "useraddress", "wallet", "walletaddress", "account", "accountaddress",
    "addr", "ethaddress", "trader", "traderaddress", "owner", "vaultaddress", "userid",
)  # fmt: skip
MAIN_DEX = ("", "hyperliquid", "main")
_NAMES_A_KIND = re.compile(r"state|fill|trade|fund|ledger|history|position|response|reply|data|account", re.IGNORECASE)


@dataclass(frozen=True)
class Origin:
    """Where a reply lies, and what the JSON around it says."""

    file: str
    path: str = ""  # within the file
    user: str | None = None
    dex: str | None = None  # None where no request shows it
    time: object = None  # as it was written

    @property
    def place(self) -> str:
        return f"{self.file}, {self.path}" if self.path else self.file

    @property
    def is_other_dex(self) -> bool:
        return (self.dex or "").lower() not in MAIN_DEX


def user_id(text: str) -> str:
    """An address is the same in any case; other ids are not."""
    return text.lower() if ADDRESS.fullmatch(text) else text


def stated_user(origin: Origin, into: Collection) -> str | None:
    """From the request, else from the file's name, else from the option."""
    in_name = ADDRESS.findall(origin.file)
    user = origin.user or (in_name[-1] if in_name else into.user)
    return user_id(user) if user else None


def user_of(origin: Origin, table: str, into: Collection) -> str:
    """Where none is stated, the user is called after the file."""
    stated = stated_user(origin, into)
    if stated:
        return stated
    file = PurePath(origin.file)
    user = file.name.split(".")[0]
    first_folder = into.named_after.setdefault(user, str(file.parent))
    if first_folder != str(file.parent) and _NAMES_A_KIND.search(user):
        raise InputError(
            f"{file} names no user, and {first_folder} has a file of the same name: they may be one user's or two. "
            "Put the address in each name, or pass --user ADDRESS if they are one user's."
        )
    into.note(table, f"{file.name} has no address in its name, so its user is called '{user}'. --user names another.")
    return user
