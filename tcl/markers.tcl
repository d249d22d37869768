# Tells the host which output belongs to which call, by printing markers among it. The host takes them out again.
# A marker is the byte 0x1E, a random token, a letter, a number and a line end.

namespace eval ::chanstack::markers {
    # The streams that the running calls mark, innermost last.
    variable open {}
    variable in_barrier 0
}

# A channel of its own keeps the markers out of a script's redirections, and is spared its encodings.
proc ::chanstack::markers::channel_for {stream} {
    if {[catch {file stat /dev/$stream facts}] || $facts(type) ne "fifo"} {return $stream}
    if {[catch {open /dev/$stream {WRONLY BINARY}} channel]} {return $stream}
    chan configure $channel -buffering none
    return $channel
}

set ::chanstack::markers::channels [dict create \
    stdout [::chanstack::markers::channel_for stdout] stderr [::chanstack::markers::channel_for stderr]]

proc ::chanstack::markers::print {streams letter number} {
    variable channels
    foreach stream $streams {
        chan puts -nonewline [dict get $channels $stream] "\u001E$::chanstack::token$letter$number\n"
        chan flush [dict get $channels $stream]
    }
}

# Yosys keeps its log in a C buffer unless stdbuf has started it. Its `exec` is the one command that empties that.
proc ::chanstack::markers::yosys_buffers {} {
    expr {[info commands ::yosys] ne {} && !([info exists ::env(_STDBUF_O)] && $::env(_STDBUF_O) eq "0")}
}

proc ::chanstack::markers::flush_tool {args} {
    foreach stream {stdout stderr} {catch {chan flush $stream}}
    if {[yosys_buffers]} {::yosys tee -q exec -q -- true}
}

# Two pipes keep no order between them, and one pipe does not tell the streams apart. A barrier supplies either.
proc ::chanstack::markers::barrier {command args} {
    variable open
    variable in_barrier
    if {$in_barrier || $open eq {}} return
    set streams [lindex $open end]
    set target [lindex $command end-1]
    set entering [expr {[lindex $args end] eq "enter"}]
    if {$target ne "stderr" && !($entering && [llength $streams] > 1 && [regexp {^stdout$|^-nonewline$|puts} $target])} return
    set in_barrier 1
    set code [catch {print $streams f [expr {$entering && $target eq "stderr" ? 2 : 1}]} result options]
    set in_barrier 0
    # An interrupt that lands here must still stop the script.
    if {$code && [lindex [dict get $options -errorcode] 1] eq "CANCEL"} {return -options $options $result}
}

proc ::chanstack::markers::watch {action} {
    foreach command {::puts ::tcl::chan::puts} {
        catch {trace $action execution $command {enter leave} ::chanstack::markers::barrier}
    }
    if {[yosys_buffers]} {catch {trace $action execution ::yosys leave ::chanstack::markers::flush_tool}}
}

# Makes Tcl print at once, as C does, and in UTF-8. Gives what `restore` needs.
proc ::chanstack::markers::configure {} {
    set changes {}
    foreach stream {stdout stderr} {
        if {[catch {chan configure $stream} was]} continue
        lappend changes $stream -buffering [dict get $was -buffering] none
        if {[dict get $was -encoding] eq [encoding system]} {lappend changes $stream -encoding [encoding system] utf-8}
    }
    foreach {stream option was now} $changes {chan configure $stream $option $now}
    return $changes
}

# What the script has set for itself stays.
proc ::chanstack::markers::restore {changes} {
    foreach {stream option was now} $changes {
        catch {if {[chan configure $stream $option] eq $now} {chan configure $stream $option $was}}
    }
}

# Runs `body` between the markers that the message asks for. Gives whether both could be printed.
proc ::chanstack::markers::around {message body} {
    variable open
    set number [::chanstack::field $message mark]
    set streams [::chanstack::field $message streams]
    flush_tool
    set changes [configure]
    set failed [catch {print $streams b $number}]
    if {[llength [lappend open $streams]] == 1} {watch add}

    uplevel 1 $body

    if {[llength $open] == 1} {watch remove}
    set open [lrange $open 0 end-1]
    restore $changes
    incr failed [catch {print $streams e $number}]
    expr {!$failed}
}

proc ::chanstack::answer_marked {message} {
    set marked [markers::around $message {set record [evaluate $message]}]
    send [expr {$marked ? "marked\n\n$record" : $record}]
}

::chanstack::handle PyMarkedCall answer_marked
lappend ::chanstack::features marks

# The first markers show the host which streams reach it, and whether they share a pipe.
rename ::chanstack::greet ::chanstack::greet_unmarked
proc ::chanstack::greet {} {
    catch {chan flush stdout}
    catch {markers::print stdout h 1}
    catch {markers::print stderr h 2}
    greet_unmarked
}
