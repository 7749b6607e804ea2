# Bash completion for turnback. It reads the commands and their options from --help, so it is never behind.

_turnback_offer() {
  mapfile -t COMPREPLY < <(compgen -W "$1" -- "${COMP_WORDS[COMP_CWORD]}")
}

_turnback() {
  local word=${COMP_WORDS[COMP_CWORD]} before=${COMP_WORDS[COMP_CWORD - 1]}
  COMPREPLY=()
  if [ "$COMP_CWORD" -eq 1 ] || [ "$before" = help ]; then
    _turnback_offer "$("$1" --help | sed -n '/^commands:/,/^$/s/^  \([a-z]*\) .*/\1/p')"
  elif [[ " ${COMP_WORDS[*]:0:COMP_CWORD} " == *" -- "* ]]; then
    return
  elif [[ $word == -* ]]; then
    _turnback_offer "$("$1" help "${COMP_WORDS[1]}" 2>/dev/null | sed -n 's/^  \(-., \)\{0,1\}\(--[a-z-]*\) .*/\2/p')"
  elif [ "$before" = --strategy ]; then
    _turnback_offer "mixed random pct delay dpor brute follow"
  elif [[ $before == --from || $before == --to || ($COMP_CWORD -eq 3 && ${COMP_WORDS[1]} =~ ^(goto|why|debug)$) ]]; then
    _turnback_offer "first last end crash"
  fi
}

complete -o default -F _turnback turnback
