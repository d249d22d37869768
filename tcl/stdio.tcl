# The stdio transport. A shell beside the tool passes stdin on to the FIFO `calls`; records go out behind markers.

proc ::chanstack::connect {} {
    variable folder
    use_frames [open $folder/calls RDWR] [dict get $markers::channels stdout]
    interp alias {} ::chanstack::send {} ::chanstack::send_in_fragments
    catch start_liveness_pipe
    catch assume_utf8
}

# ssh seldom brings a locale along, and Tcl then takes Latin-1, in which most characters become question markers.
# The streams alone would not do: what is read from a script in one encoding must be printed in the same.
proc ::chanstack::assume_utf8 {} {
    foreach name {LC_ALL LC_CTYPE LANG} {
        if {[info exists ::env($name)] && $::env($name) ne {}} return
    }
    set guessed [encoding system]
    encoding system utf-8
    foreach stream {stdout stderr} {
        if {[chan configure $stream -encoding] eq $guessed} {chan configure $stream -encoding utf-8}
    }
}

# A wrapper that outlives the tool keeps stdout open. So a shell waits for the end of a pipe that only this process
# holds, and then prints a marker with the last token that it has read there.
proc ::chanstack::start_liveness_pipe {} {
    variable link
    set script {while read -r line; do token=$line; done; printf '\036%sx0\n' "$token"}
    variable liveness_pipe [open |[list /bin/sh -c $script >@ $link 2> /dev/null] WRONLY]
    chan configure $liveness_pipe -buffering line
    tell_liveness_pipe
}

proc ::chanstack::tell_liveness_pipe {} {
    catch {chan puts $::chanstack::liveness_pipe $::chanstack::token}
}

# A pipe keeps a write of up to 4,096 bytes whole, whatever a background job prints meanwhile.
# The line end is for launchers that pass on only whole lines.
proc ::chanstack::send_in_fragments {record} {
    variable link
    variable token
    set frame [binary format Ia* [string length $record] $record]
    for {set start 0} {$start < [string length $frame]} {incr start 4000} {
        set fragment [string range $frame $start [expr {$start + 3999}]]
        chan puts -nonewline $link "\u001E${token}r[string length $fragment]\n$fragment\n"
        chan flush $link
    }
}
