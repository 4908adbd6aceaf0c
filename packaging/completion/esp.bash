# Completion for bash. The program itself says what may follow, so this cannot fall behind its commands.
_esp() {
    local line=${COMP_LINE:0:COMP_POINT} word=$2 found
    line=${line#*"${COMP_WORDS[0]}" }
    COMPREPLY=()
    while read -r found; do
        # Options only after a dash, so that a file's name is completed wherever no word is known.
        if [[ $found == "$word"* && $found != /* && ($word == -* || $found != -*) ]]; then
            COMPREPLY+=("$found")
        fi
    done < <("$1" "[suggest:${#line}]" "$line" 2>/dev/null)
}
complete -o default -F _esp esp
