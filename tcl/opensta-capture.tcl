# Lets capture.tcl collect OpenSTA's reports, which do not go through `puts`.

if {[info commands ::sta::redirect_string_begin] ne {}} {
    interp alias {} ::chanstack::capture::begin_reports {} ::sta::redirect_string_begin
    interp alias {} ::chanstack::capture::end_reports {} ::sta::redirect_string_end
    lappend ::chanstack::capture::stand_ins \
        ::sta::redirect_file_begin to_file ::sta::redirect_file_append_begin to_file ::sta::redirect_file_end from_file
}

# OpenSTA would rather redirect to a string than to a script's own file, so collecting pauses for that.
proc ::chanstack::capture::to_file {args} {
    variable printed
    variable state
    {*}$args
    if {$state ne "collecting"} return
    set state paused
    append printed [end_reports]
}

proc ::chanstack::capture::from_file {args} {
    variable state
    {*}$args
    if {$state ne "paused"} return
    set state collecting
    begin_reports
}
