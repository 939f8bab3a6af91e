/** Each script asks `enmuster complete` for the candidates, so none goes stale. A candidate is never evaluated. */
export const SCRIPTS = {
  bash: `_enmuster_reply() {
  local word
  COMPREPLY=()
  while IFS= read -r word; do
    if [ "$word" = :paths ]; then
      compopt -o default 2>/dev/null
    else
      printf -v word %q "$word"
      COMPREPLY+=("$word\${_enmuster_suffix-}")
    fi
  done < <(enmuster complete -- "$@" 2>/dev/null)
}
_enmuster() {
  _enmuster_reply "\${COMP_WORDS[@]:1:COMP_CWORD}"
}
# Git's own completion calls this for "git enmuster", and adds no space after a word.
_git_enmuster() {
  local _enmuster_suffix=' ' at=1
  while [ "$at" -lt "$COMP_CWORD" ] && [ "\${COMP_WORDS[at]}" != enmuster ]; do at=$((at + 1)); done
  _enmuster_reply "\${COMP_WORDS[@]:at+1:COMP_CWORD-at}"
}
complete -F _enmuster enmuster git-enmuster
`,
  zsh: `_enmuster() {
  local -a found
  found=(\${(f)"$(enmuster complete -- "\${(@Q)words[2,CURRENT]}" 2>/dev/null)"})
  if [[ $found[1] == :paths ]]; then _files; else compadd -a found; fi
}
# zsh's completion for Git calls this for "git enmuster".
_git-enmuster() { _enmuster }
compdef _enmuster enmuster git-enmuster
`,
  fish: `function __enmuster_complete
    set -l words (commandline -opc)
    set -l at (contains -i -- enmuster $words; or echo 1)
    set -e words[1..$at]
    set -l current (commandline -ct)
    set -l found (enmuster complete -- $words "$current" 2>/dev/null)
    if test "$found" = :paths
        __fish_complete_path "$current"
    else
        string join -- \\n $found
    end
end
complete -c enmuster -f -a '(__enmuster_complete)'
complete -c git-enmuster -f -a '(__enmuster_complete)'
complete -c git -n '__fish_seen_subcommand_from enmuster' -f -a '(__enmuster_complete)'
`,
};
