" Highlights MerC as C, with the words that it adds.
if exists('b:current_syntax')
  finish
endif
runtime! syntax/c.vim

syntax keyword Type byte ubyte ushort uint ulong verylong uverylong wchar word dword real dreal
syntax keyword Type bool complex string wstring format_args
syntax keyword Statement defer try catch throw throws where operator
syntax match Statement '\<\%(__asm__\|__asm\|asm\)\>\ze\s*\%((\|volatile\|__volatile\|inline\)'
syntax keyword StorageClass __volatile__
syntax keyword Structure namespace template typename using
syntax keyword StorageClass constexpr mutable
syntax match Structure /\<variant\ze\s\+\w/
syntax match Label /\<\(private\|public\)\ze\s*:/
syntax keyword Constant null true false this
syntax keyword Include import
syntax region PreProc start='\[\[\ze\h' end='\]\]'

let b:current_syntax = 'merc'
