# Runs a build as steps that are logged, and that are not repeated once they have finished.
# The step NAME is the function build_NAME. Its log and its mark are kept in the folder $work.

fail() {
  printf '%s\n' "$@"
  exit 1
}

# PyPI has Gmsh for x86-64 only.
gmsh_has_wheel() { [[ $(uname -m) == x86_64 ]]; }

# Without build isolation nothing is compiled twice. A cached wheel may point at another PETSc.
compile() { "$python" -m pip install -v --no-build-isolation --no-cache-dir "$@"; }

finished() { [[ -e $work/$1.done ]]; }

# Waits for any other build in $work, and shields this one from the caller's environment.
begin_build() {
  mkdir -p "$work"
  exec 9>"$work/lock"
  flock -n 9 || { echo "Waiting for another build in $work" && flock 9; }
  if [[ ! -x $python ]]; then rm -f "$work"/*.done; fi # what those steps made has gone
  trap stop_steps EXIT
  trap 'echo "Interrupted. Run make again to resume."; exit 130' INT TERM HUP
  unset PETSC_DIR PETSC_ARCH PYTHONPATH MAKEFLAGS MAKELEVEL MFLAGS # the caller's would mislead PETSc
  unset OMP_NUM_THREADS # nproc obeys it
  export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
}

# Runs one step in the background, unless an earlier run finished it.
start() {
  finished "$1" && return
  (
    "build_$1"
    touch "$work/$1.done"
  ) </dev/null >"$work/$1.log" 2>&1 3>&- &
}

# Usage: stage TITLE NAME... Runs the named steps side by side, and shows one line for them.
stage() {
  local title=$1 name began=$SECONDS
  shift
  set -m # a process group for each step, so that its compilers can be stopped with it
  for name; do start "$name"; done
  set +m
  [[ -n $(jobs -pr) ]] && echo "$title" || echo "$title: already done"
  while [[ -n $(jobs -pr) ]]; do
    sleep 0.5
    if [[ -t 2 ]]; then printf '      %d s\r' $((SECONDS - began)); fi
  done
  for name; do
    finished "$name" || fail "$(tail -n 25 "$work/$name.log")" \
      "The step '$name' failed; its whole log is $work/$name.log. Run make again to resume."
  done
}

# A process that is just being started can miss a signal, so it is repeated until the group is gone.
stop_steps() {
  local group
  for group in $(jobs -pr); do
    for _ in {1..10}; do
      kill -- "-$group" 2>/dev/null || break
      sleep 0.2
    done
  done
}
