"""Finding the account that a user names."""

from adlcli.core.book import Book
from adlcli.core.errors import InputError, unknown_choice
from adlcli.core.text import dollars, listed


def require_account_name(name: str) -> None:
    if not isinstance(name, str):
        raise InputError(f"The account is a {type(name).__name__}; give its id as text, as in account='3'.")
    if not name.strip():
        raise InputError("--account is empty. Give an account's id, or a user's address.")


def find_account(book: Book, name: str) -> int:
    """Find one account by its id, as written or in any letter case, or by the address of a user who has only one."""
    found = _matches(book, name)
    if len(found) > 1:
        raise InputError(
            f"'{name}' could be any of the accounts {listed(book.accounts.gather(found).to_list())}. Name one."
        )
    return found[0]


def find_accounts(book: Book, name: str) -> list[int]:
    """Find all of a user's accounts by the address, or else one account by its id."""
    of_user = (book.users == name).arg_true()
    if of_user.is_empty() and name not in book.accounts:
        of_user = (book.users.str.to_lowercase() == name.strip().lower()).arg_true()
    return of_user.to_list() or [find_account(book, name)]


def _matches(book: Book, name: str) -> list[int]:
    folded = name.strip().lower()
    for matches in (
        book.accounts == name,
        book.accounts.str.to_lowercase() == folded,
        book.users.str.to_lowercase() == folded,
    ):
        if matches.any():
            return matches.arg_true().to_list()
    raise _not_found(book, name)


def _not_found(book: Book, name: str) -> InputError:
    if book.bankrupt is not None:
        found = (book.bankrupt.accounts.str.to_lowercase() == name.strip().lower()).arg_true()
        if len(found):
            return InputError(
                f"The account '{name}' is bankrupt, with an equity of {dollars(book.bankrupt.equity[found[0]])}, so "
                "no method takes from it. adl settle closes such accounts out."
            )
    unknown = unknown_choice("account", name, book.accounts)
    return InputError(
        f"{unknown} A book has no accounts without equity, and a wave's none without a position or snapshot."
    )
