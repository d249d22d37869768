# A job is a call that is answered before it runs. Its outcome stays here until some client has fetched it.

namespace eval ::chanstack::jobs {
    # By id: what `attempt` gave.
    variable outcomes {}
    variable max_kept 100
    # durable.tcl replaces these, to keep a job's output. In any other session the daemon does that.
    proc began {receipt} {}
    proc ended {id} {}
    proc drop_output {id} {}
}

proc ::chanstack::jobs::reply {args} {
    ::chanstack::evaluate [dict create command [::chanstack::encode $args]]
}

proc ::chanstack::jobs::start {message} {
    variable outcomes
    variable max_kept
    if {[dict size $outcomes] >= $max_kept} {
        set problem "the session keeps $max_kept results that nobody has fetched: [dict keys $outcomes]"
        return [::chanstack::send [reply return -code error -errorcode {CHANSTACK TOO_LARGE} $problem]]
    }
    set id [::chanstack::field $message mark]
    set answer [reply return $id]
    # With a hello in it, the receipt lets the next client attach while the job runs.
    set receipt "[::chanstack::format_record [list job $id {*}[::chanstack::hello_fields]]]\n$answer"
    began $receipt
    ::chanstack::send $receipt
    ::chanstack::markers::around $message {
        dict set outcomes $id [::chanstack::attempt [::chanstack::field $message command]]
    }
    ended $id
}

# Ends as the job did.
proc ::chanstack::jobs::result {id} {
    variable outcomes
    if {![dict exists $outcomes $id]} {
        set kept [expr {[dict size $outcomes] ? [dict keys $outcomes] : "none"}]
        return -code error -errorcode {CHANSTACK ENOENT} "the session has no job \"$id\"; it has $kept"
    }
    lassign [dict get $outcomes $id] code result options
    if {$code == 2} {set code [dict get $options -code]}
    if {[dict exists $options -errorinfo]} {dict set options -errorinfo [::chanstack::stack_trace $options]}
    return -options $options -level 1 -code $code $result
}

proc ::chanstack::jobs::forget {id} {
    variable outcomes
    dict unset outcomes $id
    drop_output $id
}

::chanstack::handle PyJob ::chanstack::jobs::start
lappend ::chanstack::features jobs
