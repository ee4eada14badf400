// Peer is what `make bench` measures sigledger against: Tessera's POSIX driver behind net/http.
//
//	peer -dir DIR -listen ADDR [-batch N] [-age TIME] [-await]    serves POST /add
//	peer -dir DIR -fsck                                           checks the log, and prints its size
package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"runtime"
	"runtime/debug"
	"strings"
	"time"

	"github.com/transparency-dev/merkle/rfc6962"
	"github.com/transparency-dev/tessera"
	"github.com/transparency-dev/tessera/api"
	"github.com/transparency-dev/tessera/client"
	"github.com/transparency-dev/tessera/fsck"
	"github.com/transparency-dev/tessera/storage/posix"
	"golang.org/x/mod/sumdb/note"
)

var (
	dir    = flag.String("dir", "", "the log's folder")
	listen = flag.String("listen", "127.0.0.1:0", "the address to serve on")
	batch  = flag.Uint("batch", 256, "the most entries in a batch")
	age    = flag.Duration("age", 10*time.Millisecond, "the longest that an entry waits for its batch")
	await  = flag.Bool("await", false, "answer only once a checkpoint covers the entry")
	check  = flag.Bool("fsck", false, "check the log instead of serving it")
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func main() {
	flag.Parse()
	// In its favour: memory is traded for fewer collections.
	debug.SetGCPercent(400)
	secret, public, err := note.GenerateKey(strings.NewReader(strings.Repeat("k", 32)), "bench")
	if err != nil {
		log.Fatal(err)
	}
	if *check {
		runFsck(must(note.NewVerifier(public)))
	} else {
		serve(must(note.NewSigner(secret)))
	}
}

func serve(signer note.Signer) {
	ctx := context.Background()
	// The driver takes no shorter interval. Without -await, few checkpoints leave it more time.
	interval := time.Second
	if *await {
		interval = 100 * time.Millisecond
	}
	options := tessera.NewAppendOptions().WithCheckpointSigner(signer).
		WithCheckpointInterval(interval).WithBatching(*batch, *age)
	appender, _, reader, err := tessera.NewAppender(ctx, must(posix.New(ctx, posix.Config{Path: *dir})), options)
	if err != nil {
		log.Fatal(err)
	}
	// An awaiter polls even while nobody waits, which would slow the runs that need none.
	var awaiter *tessera.PublicationAwaiter
	if *await {
		awaiter = tessera.NewPublicationAwaiter(ctx, reader.ReadCheckpoint, time.Millisecond)
	}
	add := func(r *http.Request) (index tessera.Index, checkpoint []byte, err error) {
		body, err := io.ReadAll(r.Body)
		if err != nil {
			return index, nil, err
		}
		added := appender.Add(r.Context(), tessera.NewEntry(body))
		if *await {
			return awaiter.Await(r.Context(), added)
		}
		index, err = added()
		return index, nil, err
	}
	http.HandleFunc("POST /add", func(w http.ResponseWriter, r *http.Request) {
		if index, checkpoint, err := add(r); err != nil {
			http.Error(w, err.Error(), http.StatusInternalServerError)
		} else {
			fmt.Fprintf(w, "%d%s", index.Index, checkpoint)
		}
	})
	listener := must(net.Listen("tcp", *listen))
	fmt.Println("listening")
	log.Fatal(http.Serve(listener, nil))
}

func runFsck(verifier note.Verifier) {
	leaves := func(raw []byte) (hashes [][]byte, err error) {
		var bundle api.EntryBundle
		err = bundle.UnmarshalText(raw)
		for _, entry := range bundle.Entries {
			hashes = append(hashes, rfc6962.DefaultHasher.HashLeaf(entry))
		}
		return hashes, err
	}
	ctx, files := context.Background(), &client.FileFetcher{Root: *dir}
	options := fsck.Opts{N: uint(2 * runtime.NumCPU())}
	if err := fsck.New(verifier.Name(), verifier, files, leaves, options).Check(ctx); err != nil {
		log.Fatal(err)
	}
	fmt.Println(strings.Split(string(must(files.ReadCheckpoint(ctx))), "\n")[1])
}
