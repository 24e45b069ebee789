import { setFlagsFromString } from "node:v8"

/** Given plenty of memory, V8 lets the heap grow to four times what is live before it collects. */
export const tuneHeap = (): void => setFlagsFromString("--heap-growing-percent=60")
