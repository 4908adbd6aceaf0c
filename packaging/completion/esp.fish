# Completion for fish. The program itself says what may follow, so this cannot fall behind its commands.
function __esp_suggest
    set -l line (commandline --current-process --cut-at-cursor | string replace --regex '^\s*\S+\s+' '')
    set -l unwanted '^[-/]'
    string match --quiet -- '-*' (commandline --current-token); and set unwanted '^/'
    esp "[suggest:"(string length -- "$line")"]" "$line" 2>/dev/null | string match --invert --regex -- $unwanted
end

complete --command esp --condition '__esp_suggest >/dev/null' --no-files --arguments '(__esp_suggest)'
