from isocline.cli import main

main()
