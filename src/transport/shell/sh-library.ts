/**
 * Functions for any POSIX `sh` with GNU, BSD or BusyBox tools. Each is sent as one line, so every line within one ends
 * where a space can follow. All paths start with `/` or `.`, so none is taken for an option.
 */
const asLines = (text: string) =>
  text
    .replaceAll('\\${', '${')
    .replace(/^ *#.*\n/gm, '')
    .replace(/\n(\s+|(?=\}))/g, ' ');

/** What every dialect uses. */
export const COMMON_LIBRARY = asLines(String.raw`
_has() { [ -e "$1" ] || [ -L "$1" ]; }
# For a path that can't be seen: it is absent if the nearest thing above it is no folder, or one that we may search.
_absent() {
  _up=$1;
  while _up=\${_up%/*}; [ -n "$_up" ] && [ "$_up" != . ] && ! _has "$_up"; do :; done;
  [ ! -d "$_up/" ] || [ -x "$_up/" ];
}
_get() {
  if [ -e "$1" ]; then { _why=$(cat "$1" 2>&1 >&3 </dev/null) && _why=+; } 3>&1;
  elif _absent "$1"; then _why=-;
  else _why="Permission denied"; fi;
  printf %s%s%s "$2" "$_why" "$2";
}
_sum() {
  if command -v "sha$1sum" >/dev/null; then "sha$1sum";
  elif command -v shasum >/dev/null; then shasum -a "$1";
  elif command -v "sha$1" >/dev/null; then "sha$1";
  else openssl dgst "-sha$1"; fi;
}
_hash() {
  [ -f "$2" ] && [ -r "$2" ] && { printf 'blob %s\000' $(wc -c <"$2"); cat "$2"; } | _sum "$1" 2>/dev/null;
  printf '\000';
}
`);

/** What stands in for Perl. */
export const SH_LIBRARY = `${COMMON_LIBRARY}${asLines(String.raw`
if stat -c %f . >/dev/null 2>&1; then _lstat() { stat -c '%f %s %Y %g' "$@"; };
  elif stat -f %Xp . >/dev/null 2>&1; then _lstat() { stat -f '%Xp %z %m %g' "$@"; };
  else _lstat() { for _f do _ls=$(ls -ldn "$_f") && printf '%s %s\n' "$(date -r "$_f" +%s 2>/dev/null)" "\${_ls%%"$_nl"*}"; done; };
  fi
# A letter for each path, then a line for each that is there, so that one process serves them all.
_stat() {
  for _p do
    shift;
    if _has "$_p"; then printf +; set -- "$@" "$_p"; elif _absent "$_p"; then printf %s -; else printf '!'; fi;
  done;
  printf '\000';
  [ $# = 0 ] || _lstat "$@" 2>&1;
  printf '\000';
}
_list() {
  if [ -d "$1" ] && [ -r "$1" ]; then
    for _p in "$1"/* "$1"/.[!.]* "$1"/..?*; do _has "$_p" && printf '%s/' "\${_p##*/}"; done;
  elif [ ! -d "$1" ] && _absent "$1/."; then printf %s -;
  else printf '!'; fi;
  printf '\000';
}
_readlink() { readlink "$1" 2>&1 && printf '\000=\000' || printf '\000!\000'; }
_fail() { printf '%s\n' "$1"; return 1; }
_mkdir() { [ -d "$1" ] || mkdir "$1" || [ -d "$1" ]; }
# mv moves things into a folder. That is ruled out before, and undone if one appeared meanwhile.
_rename() {
  # GNU and BusyBox need -T to take a link to a folder for a name, and BSD needs -h.
  if [ -L "$2" ] && [ -d "$2" ]; then mv -fT "$1" "$2" 2>/dev/null || mv -fh "$1" "$2"; return; fi;
  [ ! -d "$2" ] || _fail "A folder is in the way." || return;
  _base=\${1##*/}; _held=;
  _has "$1/$_base" && _held=1;
  mv -f "$1" "$2" || return;
  [ -z "$_held" ] && [ ! -L "$2" ] && _has "$2/$_base" || return 0;
  mv -f "$2/$_base" "$1";
  _fail "A folder is in the way.";
}
_replace() {
  _has "$1" || _fail "No such file or directory" || return;
  _has "$2" || { _rename "$1" "$2"; return; };
  [ -L "$2" ] || [ ! -d "$2" ] || _fail "A folder is in the way." || return;
  ! _has "$3" || rm -f "$3";
  if [ -d "$2" ]; then false; elif [ -L "$2" ]; then cp -RPp "$2" "$3"; else ln "$2" "$3" && _has "$3" || cp -p "$2" "$3"; fi 2>/dev/null ||
    mv -f "$2" "$3" || return;
  _rename "$1" "$2" && return;
  if _has "$2"; then rm -f "$3"; else mv -f "$3" "$2"; fi;
  return 1;
}
_remove() { if _has "$1"; then rm -f "$1"; else _absent "$1" || _fail "Permission denied"; fi; }
_rmdir() { if _has "$1"; then rmdir "$1"; else _absent "$1" || _fail "Permission denied"; fi; }
_removeTree() { if _has "$1"; then rm -rf "$1"; else _absent "$1" || _fail "Permission denied"; fi; }
_chgrp() { chgrp "$2" "$1"; }
_chmod() { chmod "$2" "$1"; }
_touch() { _has "$1" || _fail "No such file or directory" || return; TZ=UTC0 touch -c -t "$3" "$1"; }
_copy() { [ -n "$3" ] && ln "$1" "$2" 2>/dev/null || cp -p "$1" "$2"; }
_symlink() { ! _has "$1" || _fail "File exists" || return; ln -s -- "$2" "$1"; }
_step() {
  [ -z "$_stop" ] || return 0;
  _number=$1; _optional=$2; shift 2;
  "$@" 2>&1 </dev/null && return;
  printf '\000%s\000' "$_number";
  [ -n "$_optional" ] || _failed=1;
}
_pieces() {
  while read -r _in _at _length && [ -n "$_in" ]; do
    if [ "$_in" = base ]; then _in=$1; else _in=$2; fi;
    tail -c "+$((_at + 1))" "$_in" 2>/dev/null | head -c "$_length" || return;
  done <"$2";
}
# Takes assemblyArguments, a time and the size. Prints what went wrong, and what was refused.
_assemble() {
  _refused=;
  { [ -f "$2" ] || _fail "The base is no file."; } &&
    ([ -z "$7" ] || umask 077; _pieces "$2" "$3" >"$4") 2>&1 &&
    case $({ printf 'blob %s\000' "$9"; cat "$4"; } | _sum "$5" 2>/dev/null) in
      *"$6"*) ;; *) _fail "What was built does not match its hash.";; esac &&
    { [ -z "$7" ] || chmod "$7" "$4" 2>/dev/null || _refused=m; } &&
    { [ -z "$8" ] || TZ=UTC0 touch -c -t "$8" "$4" 2>/dev/null || _refused="$_refused t"; } &&
    _rename "$4" "$1" 2>&1 || printf ' ';
  rm -f "$3" "$4";
  printf '\000%s\000' "$_refused";
}
# Moves unpacked files from $_temp to $_folder. A file that is there is written through, and so keeps its mode.
_place() {
  for _p do
    shift;
    if _has "$_folder/$_p"; then _pour "$_p" "$_p"; else set -- "$@" "$_temp/$_p"; fi;
  done;
  [ $# = 0 ] || mv -f "$@" "$_folder/" 2>&1 || printf '\000\000';
}
_pour() { { cat "$_temp/$1" >"$_folder/$2"; } 2>&1 || printf '\000%s\000' "$1"; }
`)}`;
