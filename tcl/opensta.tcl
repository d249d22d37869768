# What OpenSTA, and the tools that are built on it, need besides the bridge. In any other tool it does nothing.

namespace eval ::chanstack::opensta {}

# While OpenSTA knows which file it is reading, it blames every warning on a line of the bridge.
proc ::chanstack::opensta::forget_file {} {
    if {![info exists ::sta::sdc_file] || ![info exists ::sta::sdc_line]} return
    lappend ::chanstack::on_leave \
        [list namespace eval ::sta [list variable sdc_file $::sta::sdc_file sdc_line $::sta::sdc_line]]
    unset ::sta::sdc_file
}

# Its `exit` may only leave a note for its prompt, and return. A session or the command line never gets there.
proc ::chanstack::ensure_exit {} {
    if {![namespace exists ::sta] || [info commands ::chanstack::tool_exit] ne {}} return
    rename ::exit ::chanstack::tool_exit
    proc ::exit {{status 0}} {
        ::chanstack::tool_exit $status
        # A new interpreter has Tcl's own.
        interp eval [interp create] [list exit $status]
    }
}

lappend ::chanstack::on_connect ::chanstack::opensta::forget_file
