import { setFlagsFromString } from "node:v8"

/**
 * Given plenty of memory, V8 lets the heap grow to four times what is live before it collects. And once a batch has
 * outlived two collections, it makes all later ones in the old generation, where they are costly to free.
 */
export function tuneHeap(): void {
  setFlagsFromString("--heap-growing-percent=100")
  setFlagsFromString("--no-allocation-site-pretenuring")
}
