# The far host's side of a durable session: sh durable.sh start|attach|status|interrupt|end. It lies in the
# session's private folder, with these files:
#
#   calls, interrupts   FIFOs that the tool reads
#   output.N, newest    all that the tool prints, in numbered segments, and the last number
#   status, job, job.ID the running script, the running job's receipt, and a finished job's output
#   logged              how far a client has copied the output to its log file
#   supervisor, tool, client, tail, sorter   process ids; `tool` goes when the tool does
#
# The tool prints to files and never to a client, so a dead link cannot hold it up.

folder=${0%/*}
origin=$PWD
tool_path=$PATH
PATH=$PATH:/usr/bin:/bin
cd -- "$folder" || exit 1
read -r token < token

SEGMENT_SIZE=4194304
MAX_SEGMENTS=32

# A line that the client takes out of the output.
report() { printf '\036%ss0 %s\n' "$token" "$*"; }

first_line() { line=; { read -r line < "$1"; } 2> /dev/null; printf '%s' "$line"; }

# After a reboot, the number may be another program's.
is_running() {
  pid=$(first_line "$1")
  [ -n "$pid" ] && kill -0 "$pid" && { [ ! -d /proc/$pid ] || grep -q "${folder##*/}" /proc/$pid/cmdline; }
} 2> /dev/null

stop() { is_running "$1" && kill -s KILL "$pid"; }

# Waits for about $1 seconds at most, while the command after it succeeds.
wait_while() {
  turns=$(($1 * 20))
  shift
  while "$@" && [ $turns -gt 0 ]; do
    sleep 0.05 2> /dev/null || { sleep 1; turns=$((turns - 19)); }
    turns=$((turns - 1))
  done
}

# Where setsid is missing, the tool shares a process group, and only the tool itself is signalled.
signal_tool() {
  pid=$(first_line tool)
  [ -z "$pid" ] || kill -s "$1" -- "-$pid" || kill -s "$1" "$pid"
} 2> /dev/null

# $1 is the reason, and $2 the first signal.
end_tool() {
  echo "$1" > reason
  signal_tool "$2"
  wait_while 2 [ -e tool ]
  signal_tool KILL
  wait_while 10 [ -e tool ]
}

remove_folder() {
  is_running supervisor || pid=
  rm -rf -- "$folder"
  [ -z "$pid" ] || kill -s KILL -- "-$pid" 2> /dev/null
}

# dd passes on each read at once, and stops after so many. That is when a full segment can be closed.
record() {
  segment=0 size=0
  while [ -d "$folder" ]; do
    if ! dd bs=4096 count=256 >> output.$segment; then
      until report lost >> output.$segment || [ ! -d "$folder" ]; do sleep 1; done
    fi
    before=$size
    size=$(($(wc -c < output.$segment)))
    [ $size -gt $before ] || return
    [ $size -ge $SEGMENT_SIZE ] || continue
    : > output.$((segment + 1)) && echo $((segment + 1)) > newest.new && mv newest.new newest || continue
    report next >> output.$segment
    segment=$((segment + 1)) size=0
    rm -f output.$((segment - MAX_SEGMENTS))
  done
}

# $1 is the deadline in seconds, or 0. The tool's command line follows.
supervise() {
  seconds=$1
  shift
  if [ "$seconds" -gt 0 ]; then (sleep "$seconds"; end_tool timeout TERM) > /dev/null & fi
  (
    cd -- "$origin" && PATH=$tool_path &&
      exec $setsid /bin/sh -c 'echo $$ > "$0"; exec "$@"' "$folder/tool" "$@" 2>&1
  )
  status=$?
  # After a clean exit, what is left was put in the background on purpose.
  [ $status = 0 ] || kill -s KILL -- "-$(first_line tool)"
  rm -f tool
  report exit $status "$([ $status -gt 128 ] && kill -l $status)" "$(first_line reason)"
  wait_while 60 is_running client
  stop tail
  remove_folder
}

report_state() {
  until
    segment=$(first_line newest)
    size=$(($(wc -c < output.$segment)))
    [ "$segment" = "$(first_line newest)" ]
  do :; done
  if [ ! -e tool ] || ! is_running supervisor; then
    report gone
    # Nobody else is left to do it, as after a reboot.
    is_running supervisor || { stop tool; remove_folder; }
    exit
  fi
  report position $segment $size
  for name in logged status job; do report $name "$(first_line $name)"; done
  report folder "$folder"
  report node "$(uname -n)"
}

follow() {
  stop tail
  oldest=$(($(first_line newest) - MAX_SEGMENTS + 2))
  if [ "$1" -lt $oldest ]; then report lost $oldest; return; fi
  if [ ! -e "output.$1" ]; then report lost $(($1 + 1)); return; fi
  # A running job's output is still needed, and the log may have to resume in the segment before this one.
  [ -e job ] || rm -f output.$(($1 - 2))
  tail $tail_flags -c +$(($2 + 1)) -f "$folder/output.$1" < /dev/null 3>&- &
  echo $! > tail
}

interrupt() { [ -p interrupts ] && printf 'interrupt_up_to\n%s\n' "$1" 1<> interrupts; }

# A shell reads a byte at a time. GNU sed is much quicker and holds no line back, so it takes the records off our hands.
sort_input() {
  sed --version | grep -q '(GNU sed)' && stdbuf -oL true && mkfifo control.$$ || return
  exec 4<&0
  # The comment lets is_running recognise it.
  stdbuf -oL sed -E -e '/^interrupt_up_to,| /{w /dev/stderr' -e 'd;}' -e "# ${folder##*/}" <&4 >&3 2> control.$$ &
  echo $! > sorter
  exec < control.$$ 4<&-
  rm control.$$
}

# Passes the client's records on, and obeys its other lines. `read` drops a last line that the link has cut short.
serve() {
  exec 2> /dev/null 3<> calls
  # Where tail must poll, its default is once a second.
  tail -s 0.01 /dev/null && tail_flags='-s 0.01' || tail_flags=
  sort_input
  report ready
  while read -r command; do
    case $command in
      follow\ *) abandoned=; follow ${command#* } ;;
      logged\ *) echo "${command#* }" > logged.new && mv logged.new logged ;;
      interrupt_up_to,*) command=${command#*,}; interrupt "${command%%,*}" ;;
      bye\ *) stop tail; stop sorter; remove_folder; exit ;;
      *) printf '%s\n' "$command" >&3 ;;
    esac
  done
  stop tail
  # The client left before it had written the session file, so nobody could find this tool again.
  [ -z "$abandoned" ] || end_tool killed TERM
  # PyGone, as a record.
  [ -e tool ] && printf '\nclass,UHlHb25l.\n' >&3
}

setsid=$(command -v setsid)
action=$1
shift
case $action in
  start)
    echo $$ > client
    echo 0 > newest
    : > output.0 > tool
    (cd -- "$origin" && PATH=$tool_path && exec $setsid /bin/sh "$0" supervise "$@") < /dev/null > /dev/null 2>&1 &
    echo $! > supervisor
    report folder "$folder"
    report node "$(uname -n)"
    abandoned=unless-followed
    serve
    ;;
  supervise) supervise "$@" | record ;;
  attach)
    # The last client's link may have died without this host noticing.
    stop client
    stop sorter
    stop tail
    echo $$ > client
    report_state
    abandoned=
    serve
    ;;
  status) report_state; report ready ;;
  interrupt) report_state; interrupt "$1" || report unsupported; report ready ;;
  end) report_state; end_tool killed "$1"; is_running client || remove_folder; report ready ;;
esac
