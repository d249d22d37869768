# Collects what one script prints, from inside the tool. It serves `capture` where markers.tcl cannot: under another
# bridge script, or when the tool's output does not pass through the host. The host sends it in front of each use.

namespace eval ::chanstack::capture {
    # Each command that prints, and the procedure here that takes its place.
    variable stand_ins {::puts puts_instead ::tcl::chan::puts puts_instead ::yosys yosys_instead}
    # A preset replaces these two if its tool can collect its own reports.
    proc begin_reports {} {}
    proc end_reports {} {}
}

# `scratch` names a file, for a tool that can redirect its log to nothing else.
proc ::chanstack::capture {script scratch} {
    variable capture::printed {}
    variable capture::stand_ins
    variable capture::file $scratch
    variable capture::uses
    set replaced {}
    foreach {command stand_in} $stand_ins {
        if {[info commands $command] eq {}} continue
        # A procedure stays in its own namespace, where it finds its variables.
        set original ${command}_uncaptured[incr uses]
        rename $command $original
        proc $command args "uplevel 1 \[list ::chanstack::capture::route $stand_in $original {*}\$args\]"
        lappend replaced $command $original [info body $command]
    }
    variable capture::state collecting
    capture::begin_reports

    set code [catch {uplevel 1 $script} result options]

    if {$state eq "collecting"} {append printed [capture::end_reports]}
    set state over
    foreach {command original body} $replaced {
        # A stand-in that the script has renamed stays, and from now on only passes its arguments along.
        if {[catch {info body $command} found] || $found ne $body} continue
        rename $command {}
        rename $original $command
    }
    set text $printed
    unset printed
    if {$code == 0 || $code == 2 && [dict get $options -code] == 0} {return $text}
    # The caller gets the error instead, and the text may explain it.
    catch {chan puts -nonewline stdout $text}
    return -options [dict incr options -level] $result
}

proc ::chanstack::capture::route {stand_in original args} {
    variable state
    if {$state eq "over"} {return [uplevel 1 [list $original {*}$args]]}
    uplevel 1 [list ::chanstack::capture::$stand_in $original {*}$args]
}

proc ::chanstack::capture::puts_instead {puts args} {
    variable printed
    variable state
    set bare [expr {[llength $args] > 1 && [lindex $args 0] eq "-nonewline"}]
    set words [lrange $args $bare end]
    set to_stdout [expr {[llength $words] == 1 || [llength $words] == 2 && [lindex $words 0] eq "stdout"}]
    if {!$to_stdout || $state eq "paused"} {return [uplevel 1 [list $puts {*}$args]]}
    append printed [end_reports]
    begin_reports
    append printed [lindex $words end] [expr {$bare ? "" : "\n"}]
    return
}

proc ::chanstack::capture::yosys_instead {yosys args} {
    variable file
    variable printed
    if {[lindex $args 0] in {{} -import}} {return [uplevel 1 [list $yosys {*}$args]]}
    # Yosys reads a lone argument as a line of its own script language, which `tee` would not do for it.
    if {[llength $args] == 1} {
        set line [open $file.ys w]
        chan configure $line -encoding utf-8
        chan puts $line [lindex $args 0]
        chan close $line
        set args [list script $file.ys]
    }
    set result [$yosys tee -q -o $file {*}$args]
    set log [open $file]
    chan configure $log -encoding utf-8
    append printed [string map [list "\n-- Executing script file `$file.ys' --\n" {}] [chan read $log]]
    chan close $log
    file delete $file
    return $result
}
