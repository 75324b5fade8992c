// Each script only asks `startup-boost __complete`, so one that was saved long ago still knows today's flags.

/** Bash also breaks COMP_WORDS at = and :, so the line is split here. */
const bash = `_startup_boost() {
  local line=\${COMP_LINE:0:COMP_POINT} words word help
  read -ra words <<<"$line"
  [[ $line == *[[:space:]] ]] && words+=("")
  COMPREPLY=()
  while IFS=$'\\t' read -r word help; do
    case $word in
      :0) compopt -o default 2>/dev/null ;;
      :*) ;;
      *) COMPREPLY+=("$word") ;;
    esac
  done < <(startup-boost __complete "\${words[@]:1}" 2>/dev/null)
}
complete -F _startup_boost startup-boost`;

/** It works both when it is sourced and as a file in $fpath. */
const zsh = `#compdef startup-boost
_startup-boost() {
  local -a lines candidates
  lines=("\${(@f)$(startup-boost __complete "\${(@)words[2,CURRENT-1]}" "$PREFIX" 2>/dev/null)}")
  compset -P 1 '--*='
  if [[ $lines[-1] == :0 ]]; then
    _files
  else
    candidates=(\${lines[1,-2]/$'\\t'/:})
    _describe startup-boost candidates
  fi
}
if [[ $funcstack[1] == _startup-boost ]]; then
  _startup-boost "$@"
else
  compdef _startup-boost startup-boost
fi`;

const fish = `function __startup_boost_complete
    set -l words (commandline -opc)
    set -e words[1]
    set -l typed (commandline -ct)
    set -l flag (string match -r -- '^--[^=]+=' "$typed")
    set -l lines (startup-boost __complete $words "$typed" 2>/dev/null)
    if test "$lines[-1]" = :0
        set lines (__fish_complete_path (string replace -r -- '^--[^=]+=' '' "$typed"))
    end
    for line in (string match -v -- ':*' $lines)
        printf '%s%s\\n' "$flag" $line
    end
end
complete -c startup-boost -f -a '(__startup_boost_complete)'`;

export const SCRIPTS: Record<string, string> = { bash, zsh, fish };
