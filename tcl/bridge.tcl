# The tool's side of chanstack/kv: evaluates the host's scripts, one at a time, and sends back how each ended.
# docs/reference/tcl-tools-protocol.md describes the messages. It loads no package, and keeps to what Tcl 8.5 and Tcl 9 both have.
#
# It works alone. startTool puts its settings in front and the other files of this folder behind. Each of those
# adds one ability, by replacing a procedure here or by handling one more class of message.
#
# Tools and their users often redefine puts, read and close, so this script uses the `chan` forms.

namespace eval ::chanstack {
    variable debug [expr {[info exists ::env(NOTCL_DEBUG_TCL)] && $::env(NOTCL_DEBUG_TCL) eq "1"}]
    # What the hello offers beyond NoTcl's protocol.
    variable features {}
    # How many calls have begun, and the index of the last result.
    variable started 0
    variable index -1
    # The command for each class of message, by its encoded name.
    variable handlers {}
    # Commands that run once the host is connected, and once it has said goodbye.
    variable on_connect {} on_leave {}
}

# Base64

if {![catch {binary encode base64 {}}]} {
    interp alias {} ::chanstack::to_base64 {} ::binary encode base64
    interp alias {} ::chanstack::from_base64 {} ::binary decode base64
} else {
    # Tcl 8.5 has none. Mapping a string of bits keeps the loop out of Tcl code.
    apply {{} {
        variable digit_of {}
        variable bits_of {= {}}
        set value -1
        foreach digit [split ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/ {}] {
            binary scan [binary format c [expr {[incr value] << 2}]] B6 bits
            lappend digit_of $bits $digit
            lappend bits_of $digit $bits
        }
    } ::chanstack}

    proc ::chanstack::to_base64 {bytes} {
        variable digit_of
        binary scan $bytes B* bits
        set missing [expr {-[string length $bytes] % 3}]
        return [string map $digit_of $bits[string repeat 00 $missing]][string repeat = $missing]
    }

    proc ::chanstack::from_base64 {digits} {
        variable bits_of
        set bits [string map $bits_of $digits]
        return [binary format B[expr {[string length $bits] & ~7}] $bits]
    }
}

# UTF-8, whatever the tool's system encoding is. Converting only reads a value's text, so a handle stays one.

if {![catch {encoding convertto -profile tcl8 utf-8 {}}]} {
    # By default Tcl 9 throws on half a surrogate pair, which would cost the whole session.
    interp alias {} ::chanstack::to_utf8 {} ::encoding convertto -profile tcl8 utf-8
    interp alias {} ::chanstack::from_utf8 {} ::encoding convertfrom utf-8
} elseif {[string length [encoding convertto utf-8 [encoding convertfrom utf-8 \xF0\x9F\x98\x80]]] == 4} {
    interp alias {} ::chanstack::to_utf8 {} ::encoding convertto utf-8
    interp alias {} ::chanstack::from_utf8 {} ::encoding convertfrom utf-8
} else {
    # Older versions know no four-byte sequences. They hold such a character as two surrogates, of three bytes each.
    proc ::chanstack::to_utf8 {text} {
        return [rewrite [encoding convertto utf-8 $text] {\u00ED[\u00A0-\u00AF].\u00ED[\u00B0-\u00BF].} join_pair]
    }

    proc ::chanstack::from_utf8 {bytes} {
        return [encoding convertfrom utf-8 [rewrite $bytes {[\u00F0-\u00F4]...} split_pair]]
    }

    proc ::chanstack::rewrite {bytes pattern converter} {
        set replacements {}
        foreach match [lsort -unique [regexp -all -inline $pattern $bytes]] {
            binary scan $match cu* values
            lappend replacements $match [binary format c* [$converter {*}$values]]
        }
        return [string map $replacements $bytes]
    }

    proc ::chanstack::join_pair {- a b - c d} {
        set plane [expr {($a & 15) + 1}]
        return [list [expr {0xF0 | $plane >> 2}] [expr {0x80 | ($plane & 3) << 4 | $b >> 2 & 15}] \
            [expr {0x80 | ($b & 3) << 4 | $c & 15}] $d]
    }

    proc ::chanstack::split_pair {a b c d} {
        set plane [expr {($a & 7) << 2 | $b >> 4 & 3}]
        return [list 0xED [expr {0xA0 | $plane - 1}] [expr {0x80 | ($b & 15) << 2 | $c >> 4 & 3}] \
            0xED [expr {0xB0 | $c & 15}] $d]
    }
}

proc ::chanstack::encode {text} {
    to_base64 [to_utf8 $text]
}

# Transports. Each has `send`, and `receive`, which gives an empty record once the host is gone.

proc ::chanstack::send_frame {record} {
    variable link
    chan puts -nonewline $link [binary format Ia* [string length $record] $record]
    chan flush $link
}

proc ::chanstack::receive_frame {} {
    variable input
    if {![binary scan [chan read $input 4] Iu length]} return
    set record [chan read $input $length]
    if {![chan eof $input]} {return $record}
}

# With a length in front of each record, the host need not wait for its turn.
proc ::chanstack::use_frames {from_host to_host} {
    variable input $from_host
    variable link $to_host
    variable features
    chan configure $input -translation binary
    # A record sent in several writes would wait for the host's delayed acknowledgement.
    chan configure $link -translation binary -buffering full -buffersize 1000000
    interp alias {} ::chanstack::send {} ::chanstack::send_frame
    interp alias {} ::chanstack::receive {} ::chanstack::receive_frame
    lappend features pipelining
}

if {[info exists ::chanstack::host]} {
    # The host has put its address and a secret in front of this script.
    proc ::chanstack::connect {} {
        variable host
        variable port
        variable secret
        set socket [socket $host $port]
        use_frames $socket $socket
        send $secret
    }
} else {
    proc ::chanstack::connect {} {
        foreach name {NOTCL_PIPE_TCL2PY NOTCL_PIPE_PY2TCL NOTCL_PIPE_SENTINEL} {
            if {![info exists ::env($name)]} {error "the environment variable $name is not set"}
        }
        variable to_host $::env(NOTCL_PIPE_TCL2PY)
        variable from_host $::env(NOTCL_PIPE_PY2TCL)
        # Never written to: the host learns of this process's end when it closes.
        variable link [open $::env(NOTCL_PIPE_SENTINEL) WRONLY]
    }

    proc ::chanstack::send {record} {
        variable to_host
        set pipe [open $to_host {WRONLY BINARY}]
        if {[string length $record] > 4096} {chan configure $pipe -buffersize 65536}
        chan puts -nonewline $pipe $record
        chan close $pipe
    }

    proc ::chanstack::receive {} {
        variable from_host
        set pipe [open $from_host {RDONLY BINARY}]
        set record [chan read $pipe]
        chan close $pipe
        return $record
    }
}

# Messages. The class comes last in each, so that one cut short by a crash cannot pass for a whole one.

proc ::chanstack::format_record {fields} {
    foreach {key value} $fields {lappend lines $key [encode $value]}
    return [join $lines \n]
}

# The next message from the host, as a dict whose values are still encoded.
proc ::chanstack::read_message {} {
    set message [split [receive] \n]
    if {[llength $message] % 2} {lappend message {}}
    return $message
}

proc ::chanstack::next_message {} {
    read_message
}

proc ::chanstack::field {message key} {
    from_utf8 [from_base64 [dict get $message $key]]
}

proc ::chanstack::hello_fields {} {
    variable features
    variable started
    list patchlevel [info patchlevel] commands [uplevel #0 {info commands}] globals [info globals] \
        nameofexecutable [info nameofexecutable] features $features started $started
}

proc ::chanstack::greet {} {
    send [format_record [list {*}[hello_fields] class TclHello]]
}

# Runs a script, and gives what `catch` makes of it: the code, the result and the options.
proc ::chanstack::attempt {script} {
    list [catch {uplevel #0 $script} result options] $result $options
}

# Runs the script of a call, and gives the record that answers it.
proc ::chanstack::evaluate {message} {
    variable debug
    variable started
    variable index
    set script [from_utf8 [from_base64 [dict get $message command]]]
    if {$debug} {catch {chan puts stdout "chanstack: command $started: $script"}}
    incr started
    lassign [attempt $script] code result options
    # As at the end of a procedure, `return -code error` is an error and a plain `return` is none.
    if {$code == 2} {set code [dict get $options -code]}
    catch {chan flush stdout}
    incr index
    # Some tools free a handle as soon as no variable holds it.
    catch {set ::cmd_results($index) $result}
    set outcome [expr {$code == 0 ? "err_code\nMA==" : [format_record [failure $code $options]]}]
    # The constants are 0 and TclProcedureResult, encoded once and for all.
    return "$outcome\ncmd_idx\n[to_base64 $index]\nresult\n[to_base64 [to_utf8 $result]]\nclass\nVGNsUHJvY2VkdXJlUmVzdWx0"
}

proc ::chanstack::failure {code options} {
    set fields [list err_code $code]
    if {[dict exists $options -errorcode]} {lappend fields error_code [dict get $options -errorcode]}
    if {[dict exists $options -errorinfo]} {lappend fields error_info [stack_trace $options]}
    return $fields
}

proc ::chanstack::stack_trace {options} {
    set own_frames {\n    \("uplevel" body line \d+\)\n    invoked from within\n"uplevel #0 \$script"$}
    regsub $own_frames [dict get $options -errorinfo] {}
}

proc ::chanstack::answer {message} {
    send [evaluate $message]
}

proc ::chanstack::handle {class command} {
    variable handlers
    dict set handlers [encode $class] $command
}

::chanstack::handle PyProcedureCall answer
# It only carries the acknowledgement without which TCP would hold back the next answer.
::chanstack::handle PyNudge list

# Handles messages until one comes that has no handler, and returns that one.
proc ::chanstack::serve {} {
    variable handlers
    greet
    while {1} {
        set message [next_message]
        if {![dict exists $message class] || ![dict exists $handlers [dict get $message class]]} {return $message}
        [dict get $handlers [dict get $message class]] $message
    }
}

# tclsh exits at the end of its script, so it needs to be lent a prompt.
proc ::chanstack::prompt {} {
    set script {}
    while {1} {
        if {$script eq {}} {chan puts -nonewline stdout "% "}
        chan flush stdout
        if {[chan gets stdin line] < 0} return
        if {![info complete [append script $line \n]]} continue
        set stream [expr {[catch {uplevel #0 $script} result] == 1 ? "stderr" : "stdout"}]
        if {$result ne {}} {chan puts $stream $result}
        set script {}
    }
}

proc ::chanstack::main {} {
    variable link
    variable on_connect
    variable on_leave
    if {[catch {
        connect
        foreach command $on_connect {{*}$command}
        serve
    } message]} {stop $message}
    foreach command $on_leave {{*}$command}
    if {![dict exists $message class]} {stop "the host has gone"}
    if {[dict get $message class] ne [encode PyExit]} {stop "the host sent a message of an unknown class"}
    if {![dict exists $message quit] || [dict get $message quit] ne [encode 0]} exit
    chan close $link
    if {[dict exists $message prompt]} prompt
}

# Left to an error in its script, a tool may exit with 0, or wait at a prompt for ever.
proc ::chanstack::stop {reason} {
    catch {chan puts stderr "chanstack: $reason"}
    exit 1
}

if {![info exists ::chanstack::extended]} ::chanstack::main
