# Completion for dlepgw, dlepctl and dlepsim. The words come from each program's --help.

_dlepgw_names() {
    local socket
    for socket in "${DLEPGW_DIR:-/dev/shm}"/dlepgw.*.sock; do
        [[ -S $socket ]] && socket=${socket##*/dlepgw.} && echo "${socket%.sock}"
    done
}

# _dlepgw_commands DLEPCTL PREVIOUS-WORD: the words that can follow it, or else the first ones.
_dlepgw_commands() {
    local commands
    commands=$("$1" --help | sed -n 's/^  \([a-z-]*[a-z]\( [a-z]\+\)*\) .*/\1/p' | grep -v ^-)
    grep -o "\(^\| \)$2 [a-z]*" <<<"$commands" | sed 's/.* //' | grep . ||
        cut -d' ' -f1 <<<"$commands"
}

# _dlepgw_values PROGRAM SETTING: the names that the help of the dlepgw beside it lists for it.
_dlepgw_values() {
    "${1%dlep*}dlepgw" --help | grep -A2 "^  $2=" | sed -n 's/^ *(\(.*\))$/\1/p' | tr -d ,
}

_dlepgw() {
    local program=$1 current=$2 previous=$3 words
    case $previous in
    --config | --scenario | --truth | capture)
        compopt -o default
        return
        ;;
    --interface) words=$(command ls /sys/class/net) ;;
    --event) words='up down suppressed reused refused summary modem-up modem-down modem-failed' ;;
    --io) words='dpdk kernel' ;;
    --name) words=$(_dlepgw_names) ;;
    --profile) words=$(_dlepgw_values "$program" dlep.profile) ;;
    --tolerate) words="all $(_dlepgw_values "$program" dlep.tolerate)" ;;
    --set)
        compopt -o nospace
        words=$("$program" --help | sed -n 's/^  \([a-z0-9]*\.[a-z0-9-]*=\).*/\1/p')
        ;;
    *)
        if [[ $program == *dlepctl && $current != -* ]]; then
            words=$(_dlepgw_commands "$program" "$previous")
        else
            words=$("$program" --help | grep -o -- '--[a-z][a-z-]*')
        fi
        ;;
    esac
    mapfile -t COMPREPLY < <(compgen -W "$words" -- "$current" | sort -u)
}

complete -F _dlepgw dlepgw dlepctl dlepsim
