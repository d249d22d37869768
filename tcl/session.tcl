# Serves one client after another. Each brings its own token, so it never takes an earlier client's answer for its own.

proc ::chanstack::on_gone {message} {
    variable attached 0
}

proc ::chanstack::on_attach {message} {
    variable attached 1
    variable token [field $message token]
    variable max_size [field $message max_size]
    variable index -1
    unset -nocomplain ::cmd_results
    tell_liveness_pipe
    markers::flush_tool
    greet
}

::chanstack::handle PyGone on_gone
::chanstack::handle PyAttach on_attach

# A preset has this if its tool's `exit` may return.
if {[info commands ::chanstack::ensure_exit] ne {}} {lappend ::chanstack::on_connect ensure_exit}
