# Without a locale, as over ssh or under cron, Tcl takes Latin-1, in which most characters become question marks.
# Changing only stdout would not do: what is read from a file in one encoding must be printed in the same.

proc ::chanstack::assume_utf8 {} {
    set guessed [encoding system]
    if {$guessed ne "iso8859-1"} return
    foreach name {LC_ALL LC_CTYPE LANG} {
        if {![info exists ::env($name)] || $::env($name) eq {}} continue
        if {$::env($name) in {C POSIX}} break
        return
    }
    encoding system utf-8
    foreach stream {stdout stderr stdin} {
        catch {if {[chan configure $stream -encoding] eq $guessed} {chan configure $stream -encoding utf-8}}
    }
    # These paths were decoded as Latin-1, and must still name the same files.
    foreach name {folder to_host from_host} {
        upvar #0 ::chanstack::$name path
        if {[info exists path]} {set path [from_utf8 [encoding convertto $guessed $path]]}
    }
}

lappend ::chanstack::on_connect {catch assume_utf8}
