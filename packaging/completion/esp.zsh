#compdef esp
# Completion for zsh. The program itself says what may follow, so this cannot fall behind its commands.
local line="${words[2,CURRENT]}"
local -a found=(${(f)"$($words[1] "[suggest:$#line]" "$line" 2>/dev/null)"})
found=(${found:#/*})
[[ $PREFIX == -* ]] || found=(${found:#-*})
compadd -a found || _files
