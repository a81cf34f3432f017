"""Shell completion.

The scripts know no flag: they ask `meshnode --complete WORD...`, so they outlast an upgrade.
Where that has nothing to offer, the shell completes file names.
"""

import os
import shlex
from pathlib import Path

from meshnode.commands import COMMANDS, PROGRAM_OPTIONS
from meshnode.errors import NodeError
from meshnode.options import UsageError, flag

SCRIPTS = {
    "bash": """\
_meshnode() {
    local IFS=$'\\n'
    COMPREPLY=($("${1/#\\~/$HOME}" --complete "${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null))
}
complete -o default -F _meshnode meshnode
""",
    "zsh": """\
(( $+functions[compdef] )) || { autoload -Uz compinit && compinit }
_meshnode() {
    local -a found
    found=(${(f)"$(meshnode --complete "${(@)words[2,CURRENT]}" 2>/dev/null)"})
    if (( $#found )); then compadd -a found; else _files; fi
}
compdef _meshnode meshnode
""",
    "fish": """\
function __meshnode_complete
    set -l words (commandline -opc)
    set -l current (commandline -ct)
    set -e words[1]
    meshnode --complete $words "$current" 2>/dev/null
end
complete -c meshnode -a '(__meshnode_complete)'
""",
}


def candidates(words: list[str]) -> list[str]:
    """Return what the last word could become. `words` are those after `meshnode`."""
    *before, last = words or [""]
    if last == "=":  # bash makes three words of --mode=local
        last = ""
    elif before[-1:] == ["="]:
        before.pop()
    return [word for word in _may_follow(before, last.startswith("-")) if word.startswith(last)]


def _may_follow(before: list[str], dashed: bool) -> list[str]:
    if not before:
        return [*map(flag, PROGRAM_OPTIONS), "--help"] if dashed else [*COMMANDS]
    if before in (["--show-completion"], ["--install-completion"]):
        return [*SCRIPTS]
    if (command := COMMANDS.get(before[0])) is None:
        return []
    options = {flag(key): option for key, option in command.options.items()}
    if (option := options.get(before[-1])) and not option.is_switch:
        return [*option.choices]
    return [*options, "--help"] if dashed or not command.arguments else []


def show(shell: str | None) -> None:
    print(SCRIPTS[_known(shell)], end="")


def install(shell: str | None) -> None:
    shell, home = _known(shell), Path.home()
    if shell == "fish":  # which finds the file by itself
        folder = Path(os.environ.get("XDG_CONFIG_HOME") or home / ".config") / "fish/completions"
    else:
        folder = Path(os.environ.get("XDG_DATA_HOME") or home / ".local/share") / "meshnode"
    script = folder / f"meshnode.{shell}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        script.write_text(SCRIPTS[shell])
        print(f"Wrote {script}.")
        if shell == "bash":
            _source(script, home / ".bashrc")
        elif shell == "zsh":
            _source(script, Path(os.environ.get("ZDOTDIR") or home) / ".zshrc")
    except OSError as error:
        raise NodeError(f"cannot write {error.filename or script}: {error.strerror}") from None
    print("Completion works in each new shell.")


def _source(script: Path, startup: Path) -> None:
    line = os.fsencode(f"source {shlex.quote(str(script))}")
    if not startup.exists() or line not in startup.read_bytes().splitlines():
        with startup.open("ab") as file:
            file.write(b"\n" + line + b"\n")
        print(f"Added a line to {startup}.")


def _known(shell: str | None) -> str:
    shell = shell or os.path.basename(os.environ.get("SHELL", ""))
    if shell not in SCRIPTS:
        raise UsageError(f"no completion for the shell {shell!r}; name one of {', '.join(SCRIPTS)}")
    return shell
