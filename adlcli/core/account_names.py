"""Finding the account that a user names."""

from adlcli.core.book import Book
from adlcli.core.errors import InputError, unknown_choice
from adlcli.core.text import dollars, listed


def require_account_name(name: str) -> None:
    if not isinstance(name, str):
        raise InputError(f"The account is a {type(name).__name__}; give its id as text, as in account='3'.")
    if not name.strip():
        raise InputError("--account is empty. Give an account's id, or a user's address.")


def find_accounts(book: Book, name: str) -> list[int]:
    """Find the account with this id; or else the one with it in another letter case; or else all of a user's."""
    folded = name.strip().lower()
    by_id = (book.accounts == name).arg_true()
    if by_id.is_empty():
        by_id = (book.accounts.str.to_lowercase() == folded).arg_true()
    if len(by_id) > 1:
        raise _ambiguous(book, name, by_id.to_list())
    found = by_id if len(by_id) else (book.users.str.to_lowercase() == folded).arg_true()
    if found.is_empty():
        raise _not_found(book, name)
    return found.to_list()


def find_account(book: Book, name: str) -> int:
    """Find one account. A user's address will do if the user has only one."""
    found = find_accounts(book, name)
    if len(found) > 1:
        raise _ambiguous(book, name, found)
    return found[0]


def _ambiguous(book: Book, name: str, found: list[int]) -> InputError:
    return InputError(
        f"'{name}' could be any of the accounts {listed(book.accounts.gather(found).to_list())}. Name one."
    )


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
