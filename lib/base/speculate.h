/*
 * Brackets a copy that a writer may cross, and that is then thrown away. ThreadSanitizer knows no
 * sequence counts, so it is told to pass over just these loads. Other builds get no code.
 */
#pragma once

#ifdef __SANITIZE_THREAD__
void AnnotateIgnoreReadsBegin(const char *file, int line);
void AnnotateIgnoreReadsEnd(const char *file, int line);

#define speculate_begin() AnnotateIgnoreReadsBegin(__FILE__, __LINE__)
#define speculate_end() AnnotateIgnoreReadsEnd(__FILE__, __LINE__)
#else
#define speculate_begin() ((void)0)
#define speculate_end() ((void)0)
#endif
