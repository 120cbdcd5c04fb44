"""Telling whose a reply is. The API does not say, so the user comes from what was saved around the reply."""

import re
from dataclasses import dataclass
from pathlib import PurePath

from adlcli.core.errors import InputError
from adlcli.readers.event.collection import Collection

ADDRESS = re.compile(r"0[xX][0-9a-fA-F]{40}(?![0-9a-fA-F])")
TICKER = re.compile(r"(?!\d+[MHDW]?$)k?[A-Z0-9]{1,14}")
USER_KEYS = (
    "subaccountuser", "user", "address", "useraddress", "wallet", "walletaddress", "account", "accountaddress",
    "addr", "ethaddress", "trader", "traderaddress", "owner", "vaultaddress", "userid",
)  # fmt: skip
NICKNAME_KEYS = ("name", "label", "alias", "nickname", "username", "displayname", "subaccount", "accountname")
# A field so named holds the address of someone other than the user.
OTHER_PARTY = re.compile(r"builder|master|agent|leader|liq|destination|counterpart|referr|deployer|token|contract")
MAIN_DEX = ("", "hyperliquid", "main")
_NAMES_A_KIND = re.compile(r"state|fill|trade|fund|ledger|history|position|response|reply|data|account", re.IGNORECASE)
_NAMES_A_PART = re.compile(
    r"^[\d\W_TZ]*$|^(?:page|part|chunk|batch|sheet|result|body|json|content|rows|items|raw|perp|spot|info)|^account$"
    r"|state|fill|trades|fund|ledger|history|position|response|reply|data|twap|deposit|withdraw|transfer|snapshot"
    r"|summary|portfolio|abstraction|balance|mode$",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Origin:
    """Where a reply lies, and what the JSON around it says."""

    file: str
    path: str = ""  # within the file
    user: str | None = None
    dex: str | None = None  # None where no request shows it
    time: object = None  # as it was written
    label: str | None = None  # a key, sheet or nickname that may stand for a user
    doubt: str | None = None  # a field that holds an address, and may or may not be the user's
    coin: str | None = None

    @property
    def place(self) -> str:
        return f"{self.file}, {self.path}" if self.path else self.file

    @property
    def is_other_dex(self) -> bool:
        return (self.dex or "").lower() not in MAIN_DEX


def user_id(text: str) -> str:
    """An address is the same in any case; other ids are not."""
    return text.lower() if ADDRESS.fullmatch(text) else text


def may_name_a_user(key: str) -> bool:
    """Tell whether a key or a sheet's title is no page, time, coin or kind of reply."""
    return not (_NAMES_A_PART.search(key) or TICKER.fullmatch(key))


def _address_in_name(file: str, into: Collection) -> str | None:
    for part in reversed(PurePath(file).parts):
        found = list(dict.fromkeys(map(user_id, ADDRESS.findall(part))))
        if len(found) > 1 and user_id(into.user or "") in found:
            return into.user
        if len(found) > 1:
            raise InputError(f"{file} has several addresses in its name. Pass --user to say whose it is.")
        if found:
            return found[0]
    return None


def stated_user(origin: Origin, into: Collection) -> str | None:
    """Take the user from the request, else from the file's name, else from the option."""
    if origin.doubt:
        raise InputError(f"{origin.place}: '{origin.doubt}' could be the user. Add a field 'user' that says who is.")
    user = origin.user or _address_in_name(origin.file, into) or into.user
    return user_id(user) if user else None


def _require_one_label(origin: Origin, table: str, user: str, into: Collection) -> None:
    if origin.user or not origin.label or user == user_id(into.user or ""):
        return
    first = into.labels.setdefault((origin.file, table, user), origin.label)
    if first != origin.label:
        raise InputError(
            f"{origin.file} has '{first}' and '{origin.label}', which may be two users. Give each its "
            f"address as 'user', or pass --user {user} if both are that user's."
        )


def user_of(origin: Origin, table: str, into: Collection) -> str:
    """Name a reply's user. If none is stated, it is called after its label, or else after the file."""
    stated = stated_user(origin, into)
    if stated:
        _require_one_label(origin, table, stated, into)
        return stated
    file = PurePath(origin.file)
    if origin.label:
        into.note(table, f"{file.name} gives no address, so its users are called by the names in it.")
        return origin.label
    user = file.name.split(".")[0]
    first_folder = into.named_after.setdefault(user, str(file.parent))
    if first_folder != str(file.parent) and _NAMES_A_KIND.search(user):
        raise InputError(
            f"{file} names no user, and {first_folder} has a file of the same name: they may be one user's or two. "
            "Put the address in each name, or pass --user ADDRESS if they are one user's."
        )
    into.note(table, f"{file.name} has no address in its name, so its user is called '{user}'. --user names another.")
    return user
