# The stdio transport. A shell beside the tool passes stdin on to the FIFO `calls`; records go out behind markers.

proc ::chanstack::connect {} {
    variable folder
    use_frames [open $folder/calls RDWR] [dict get $markers::channels stdout]
    interp alias {} ::chanstack::send {} ::chanstack::send_in_fragments
    catch start_liveness_pipe
    catch {trace add execution ::exit enter ::chanstack::announce_exit}
}

# A shell reports `exit 139` and a segmentation fault with the same status, so the host needs this to tell them apart.
proc ::chanstack::announce_exit {command operation} {
    catch {markers::print stdout q [expr {[lindex $command 1] & 255}]}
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
