# The tool's side of a durable session. durable.sh describes the files in the folder.

namespace eval ::chanstack::durable {}

# A record comes as one line, with commas for its line ends. One without its full stop was cut short, and must not run.
proc ::chanstack::durable::receive {} {
    set line [chan gets $::chanstack::input]
    if {[string index $line end] ne "."} {return "class\n[::chanstack::encode PyNudge]"}
    string map {, \n} [string range $line 0 end-1]
}

proc ::chanstack::durable::connect {} {
    variable status [open $::chanstack::folder/status {WRONLY CREAT BINARY}]
    variable own_channels [chan names]
    interp alias {} ::chanstack::receive {} ::chanstack::durable::receive
    trace add execution ::puts {enter leave} ::chanstack::durable::label_stderr
}

# Both streams share one file, so only markers can tell the host what was meant for stderr. A marked call has its own.
proc ::chanstack::durable::label_stderr {command args} {
    if {[lindex $command end-1] ne "stderr" || $::chanstack::markers::open ne {}} return
    ::chanstack::markers::print stdout f [expr {[lindex $args end] eq "enter" ? 2 : 1}]
}

lappend ::chanstack::on_connect ::chanstack::durable::connect

# Only the file's first line counts, so it need not be truncated.
proc ::chanstack::durable::publish {script} {
    variable status
    set start [string range $script 0 999]
    if {[string match {unset -nocomplain cmd_results*} $start]} {
        set start [string range [regsub {^[^;]*;} $script {}] 0 999]
    }
    catch {
        chan seek $status 0
        chan puts $status [::chanstack::encode $start]
        chan flush $status
    }
}

rename ::chanstack::attempt ::chanstack::attempt_unpublished
proc ::chanstack::attempt {script} {
    variable depth
    if {$depth == 0} {durable::publish $script}
    attempt_unpublished $script
}

# What a script can have set up that needs the event loop: timers, channels, windows and threads.
proc ::chanstack::durable::event_sources {} {
    set threads [expr {[info commands ::thread::names] eq {} ? 0 : [llength [::thread::names]]}]
    list [after info] [chan names] [package provide Tk] [expr {$threads > 2}]
}

# The event loop costs each call a wake-up through Tcl's notifier thread, so it runs only when it has work.
rename ::chanstack::wait_for_input ::chanstack::wait_with_events
proc ::chanstack::wait_for_input {} {
    variable durable::own_channels
    durable::publish {}
    if {[durable::event_sources] ne [list {} $own_channels {} 0]} wait_with_events
}

proc ::chanstack::durable::with_file {name mode variable body} {
    upvar 1 $variable file
    set file [open $::chanstack::folder/$name [list {*}$mode BINARY]]
    catch {uplevel 1 $body} result options
    chan close $file
    return -options $options $result
}

proc ::chanstack::durable::read_file {name {offset 0} args} {
    with_file $name RDONLY file {
        chan seek $file $offset
        chan read $file {*}$args
    }
}

proc ::chanstack::durable::write_file {name data} {
    with_file $name.new {WRONLY CREAT TRUNC} file {chan puts -nonewline $file $data}
    file rename -force $::chanstack::folder/$name.new $::chanstack::folder/$name
}

# Where the next output will be recorded: a segment and an offset.
proc ::chanstack::durable::position {} {
    while {1} {
        set segment [string trim [read_file newest]]
        set offset [file size $::chanstack::folder/output.$segment]
        if {$segment == [read_file newest]} {return [list $segment $offset]}
    }
}

# What was recorded between a job's markers. The recorder may be a little behind the tool.
proc ::chanstack::durable::recorded_output {id segment offset} {
    variable report_token
    set marker "\u001E$::chanstack::token"
    set trailer "\u001E${report_token}s0 next\n"
    set text {}
    set waits 0
    while {[set end [string first ${marker}e$id\n $text]] < 0} {
        if {![file exists $::chanstack::folder/output.$segment]} {error "it printed more than the session keeps"}
        set more [read_file output.$segment $offset]
        incr offset [string length $more]
        append text $more
        if {$more eq {}} {
            if {[incr waits] > 10000} {error "its end was never recorded"}
            after 1
        } elseif {[string range $text end-[expr {[string length $trailer] - 1}] end] eq $trailer} {
            set text [string range $text 0 end-[string length $trailer]]
            incr segment
            set offset 0
        }
    }
    set text [string range $text [string first ${marker}b$id\n $text] $end-1]
    if {[string first "\u001E${report_token}s0 lost" $text] >= 0} {error "the disk was full"}
    return $text
}

proc ::chanstack::jobs::began {receipt} {
    variable start {}
    catch {
        ::chanstack::durable::write_file job [string map {\n ,} $receipt]\n
        set start [::chanstack::durable::position]
    }
}

proc ::chanstack::jobs::ended {id} {
    variable start
    variable faults
    if {[catch {
        if {$start eq {}} {error "the session's folder cannot be written to"}
        ::chanstack::durable::write_file job.$id [::chanstack::durable::recorded_output $id {*}$start]
    } fault]} {set faults($id) $fault}
    file delete $::chanstack::folder/job
}

proc ::chanstack::jobs::output {id offset count} {
    variable faults
    if {[info exists faults($id)]} {
        return -code error -errorcode {CHANSTACK TOO_LARGE} "the job's output was not kept: $faults($id)"
    }
    ::chanstack::durable::read_file job.$id $offset $count
}

proc ::chanstack::jobs::drop_output {id} {
    variable faults
    unset -nocomplain faults($id)
    file delete $::chanstack::folder/job.$id
}
