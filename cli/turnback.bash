# Bash completion for turnback. It reads the commands and their options from --help, so it is never behind.

_turnback_offer() {
  mapfile -t COMPREPLY < <(compgen -W "$1" -- "${COMP_WORDS[COMP_CWORD]}")
}

# Sets `operands` to the number of them before the present word, and `option` to the one whose value that is, if any.
_turnback_parse() {
  local valued word
  valued=$(sed -nE 's/^  ((-.), )?(--[a-z-]+) [A-Z].*/\2 \3/p' <<<"$1" | tr '\n' ' ')
  for word in "${COMP_WORDS[@]:2:COMP_CWORD-2}"; do
    if [ -n "$option" ]; then
      [ "$word" = = ] || option=
    elif [[ $word != -* ]]; then
      operands=$((operands + 1))
    elif [[ " $valued " == *" $word "* ]]; then
      option=$word
    fi
  done
}

_turnback() {
  local program=${1/#\~\//$HOME/} command=${COMP_WORDS[1]} help operands=0 option=
  COMPREPLY=()
  if [ "$COMP_CWORD" -eq 1 ] || [ "$command" = help ]; then
    _turnback_offer "$("$program" --help | sed -n '/^commands:/,/^$/s/^  \([a-z]*\) .*/\1/p')"
    return
  fi
  help=$("$program" help "$command" 2>/dev/null) || return 0
  _turnback_parse "$help"
  if [[ " ${COMP_WORDS[*]:0:COMP_CWORD} " == *" -- "* || ($command == record && $operands -gt 0) ]]; then
    return
  elif [[ $option == --strategy && $command == replay ]]; then
    _turnback_offer "random pct delay follow"
  elif [[ $option == --strategy ]]; then
    _turnback_offer "mixed random pct delay dpor brute follow"
  elif [[ -z $option && ${COMP_WORDS[COMP_CWORD]} == -* ]]; then
    _turnback_offer "$(sed -nE 's/^  (-., )?(--[a-z-]+) .*/\2/p' <<<"$help")"
  elif [[ $option =~ ^--(from|to)$ || (-z $option && $operands -eq 1 && $command =~ ^(goto|why|debug)$) ]]; then
    _turnback_offer "first last end crash"
  fi
}

complete -o default -F _turnback turnback
