"""Rejecting a single-valued option that is given twice. Click would silently keep the last."""

from collections import Counter

import click

from blockage.model.errors import InputError

# A script may set these and let its caller override them, since they do not change the question.
_OVERRIDABLE = {"method", "runs", "precision", "max_entries", "seed", "threads"}


class RefusingRepeats(click.Group):
    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, rest = super().resolve_command(ctx, args)
        if command and not command.context_settings.get("ignore_unknown_options"):
            _check(command, command.context_class(command, ctx, name), rest)
        return name, command, rest


def _check(command: click.Command, context: click.Context, words: list[str]) -> None:
    _, _, in_order = command.make_parser(context).parse_args(list(words))
    for option, count in Counter(in_order).items():
        if (
            count > 1
            and isinstance(option, click.Option)
            and not (option.multiple or option.is_flag)
        ):
            repeated = f"{option.opts[0]} is given {count} times"
            if option.name not in _OVERRIDABLE:
                raise InputError(f"{repeated}, but takes one value; a study can take several")
            click.echo(f"warning: {repeated}, and the last counts", err=True)
